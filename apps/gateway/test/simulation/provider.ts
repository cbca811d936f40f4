import { BAD_INPUT, DELIVERED, FAILED, SECOND, slotOf } from "../world.ts";
import { type Cluster, MASTER } from "./cluster.ts";

export const CHARACTERS = ["honest", "slow", "crashing", "lying"] as const;

const HEARTBEAT_MS = 5 * SECOND;
const BROKEN = { status: "invalid_output", problem: "It is not a video." };

/** One agent, and the Worker's part in its calls. */
export class Provider {
  readonly id: string;
  readonly askMicros: number;
  /** The jobs for which it sent a right video. Only these may ever be charged. */
  readonly delivered = new Set<string>();
  character: (typeof CHARACTERS)[number];
  isWorking = true;
  readonly #cluster: Cluster;
  readonly #agent: string;

  constructor(
    cluster: Cluster,
    character: Provider["character"],
    askMicros: number,
    id = cluster.openAccount(0),
  ) {
    this.#cluster = cluster;
    this.#agent = cluster.dice.id("rig");
    Object.assign(this, { id, character, askMicros });
  }

  async run() {
    const cluster = this.#cluster;
    while (this.isWorking) {
      const identity = await cluster.insist(() =>
        cluster.callAccount(this.id, (api) => api.identifyProvider(MASTER)),
      );
      if (!identity) continue;
      const slot = slotOf(this.id, identity.permit, this.#agent, { ask: { unit: this.askMicros, input: 0 } });
      const answer = await cluster.insist(() => cluster.callQueue((queue) => queue.poll(slot, 25 * SECOND)));
      if (answer?.grant) await this.#work(answer);
    }
  }

  async #work({ buyer, grant: { jobId, round } }) {
    const cluster = this.#cluster;
    const { dice, network } = cluster;
    const send = (work, lease = { jobId, round }) =>
      cluster.insist(() => cluster.callAccount(buyer, (api) => work(api, lease)));
    const settle = (verdict) => {
      if (verdict === DELIVERED) this.delivered.add(jobId);
      return send((api, lease) => api.settle(lease, verdict));
    };
    const is = (character, probability: number) => this.character === character && dice.chance(probability);

    if (is("crashing", 0.2)) return network.sleep(dice.between(0, 60 * SECOND));
    if (is("slow", 0.3)) await network.sleep(dice.between(2, 6) * SECOND);
    for (let beats = dice.between(1, 4); beats > 0; beats--) {
      if ((await send((api, lease) => api.heartbeat(lease, {})))?.cancel !== false && !is("lying", 0.5))
        return;
      if (is("crashing", 0.2)) return network.sleep(dice.between(0, 60 * SECOND));
      await network.sleep(is("slow", 0.3) ? dice.between(20, 70) * SECOND : dice.between(0, HEARTBEAT_MS));
    }
    if (is("crashing", 0.3)) return settle(dice.pick([FAILED, { status: "released" }]));
    if (!is("lying", 0.8)) return settle(DELIVERED);
    // It sends results that contradict each other, and one again much later.
    const verdicts = [BROKEN, BAD_INPUT, DELIVERED, FAILED];
    await Promise.all([settle(dice.pick(verdicts)), settle(dice.pick(verdicts))]);
    void network.sleep(dice.between(0, 120 * SECOND)).then(() => settle(dice.pick(verdicts)));
  }
}

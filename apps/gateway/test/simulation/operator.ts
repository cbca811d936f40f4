import { moveModel } from "../../src/api/queues/move.ts";
import { rebuildPage } from "../../src/api/queues/rebuild.ts";
import { listQueues } from "../../src/queue-map/map.ts";
import { MODEL, SECOND } from "../world.ts";
import { UNSERVED } from "./buyer.ts";
import type { Cluster } from "./cluster.ts";
import type { TaskAgent } from "./inspector.ts";

export const SERVED = [MODEL.id, "lightricks/ltx-2"];

/** Simulates an operator who moves models, rebuilds queues and loses their storage, and may give up on anything halfway. */
export class QueueOperator {
  readonly #cluster: Cluster;
  readonly #taskAgents: TaskAgent[];
  readonly #links;
  /** The queues that have lost their storage. */
  readonly #lost = new Set<string>();

  constructor(cluster: Cluster, taskAgents: TaskAgent[]) {
    this.#cluster = cluster;
    this.#taskAgents = taskAgents;
    this.#links = {
      keeper: cluster.rulebookStub(),
      queue: (name) => cluster.queueStub(name),
      account: (id) => cluster.accountStub(id),
      async readOrganizations({ cursor = "0" }) {
        const [ids, end] = [[...cluster.accounts.keys()], Number(cursor) + 3];
        const items = ids.slice(Number(cursor), end).map((id) => ({ id }));
        return { items, nextCursor: end < ids.length ? String(end) : null };
      },
    };
  }

  async run(isOpen: () => boolean) {
    const { random, network } = this.#cluster;
    // A rebuild also moves jobs, and so would hide a move that left some behind. Some markets therefore have none.
    const others = random.pick([[], [this.#rebuild], [this.#move, this.#rebuild, this.#wipe]]);
    const actions = [this.#move, ...others];
    while (isOpen()) {
      await network.sleep(random.pick([0.02, 1, 10, 30, 60]) * SECOND);
      // This is not awaited, so that moves and rebuilds overlap.
      void random.pick(actions).call(this, random.pick(listQueues(this.#map)));
    }
  }

  /** Rebuilds each queue that lost its storage, since the faults may have cut its first rebuild short. */
  async rebuildLostQueues() {
    for (const name of this.#lost) await this.#rebuild(name);
  }

  get #map() {
    return this.#cluster.rulebook.instance.core.api.readQueueMap();
  }

  #move() {
    return this.move(this.#cluster.random.pick([...SERVED, ...SERVED, UNSERVED]));
  }

  /** Gives a model a queue, or takes it back if it has one. */
  async move(model: string) {
    const cluster = this.#cluster;
    const hasOwn = !this.#map.own.some((each) => each.model === model);
    const move = () => moveModel(this.#links, { model, pool: "media" }, hasOwn);
    if (await cluster.callWithRetries(move, 2)) cluster.count(hasOwn ? "moved" : "returned");
  }

  async #rebuild(name: string) {
    const cluster = this.#cluster;
    let cursor: string | undefined;
    do {
      const page = await cluster.callWithRetries(() => rebuildPage(this.#links, this.#map, name, cursor), 3);
      if (!page) return;
      cursor = page.next_cursor;
    } while (cursor);
    cluster.count("rebuilt");
  }

  async #wipe(name: string) {
    this.#cluster.queue(name).wipe();
    this.#cluster.count("wiped");
    this.#lost.add(name);
    for (const agent of this.#taskAgents) agent.enlist();
    await this.#rebuild(name);
  }
}

// Measures what each way of cheating earns. One provider asks 5% under the list price and is offered every job first,
// and an honest rival does whatever it does not. The accounts and the queue are real. The inspector is a stand-in that
// is right about what the real checks can see, and passes what they cannot.
import { COMMITTED, findings, InspectedWorld, STORE } from "../inspected-world.ts";
import { CHAT, DAY, HOUR, SECOND, TEXT_OFFER, times } from "../world.ts";
import { Random } from "./random.ts";

const JOB_INTERVAL_MS = 300 * SECOND;
const BUYERS = 5;
const ASK = { unit: 19_000, input: 0 };
/** An honest provider is taken to spend this share of what it earns on its GPU. */
const COST_SHARE = 0.5;
const REPLY = "A bowline makes a fixed loop.";

interface Strategy {
  /** What it delivers. `junk` fails inspection, `stock` is one clip each time, and `other` is a new, unrelated picture. */
  picture?: (job: number, jobs: number) => "good" | "junk" | "stock" | "other";
  /** The share of the denoising cost that it fakes, on an offer that can be spot-checked. */
  fakes?: number;
  isTrusted?: true;
  /** It opens a new organization after this many jobs. */
  jobsPerIdentity?: number;
  isSilent?: true;
  stalls?: true;
  /** The output tokens that it claims for a reply of 7. It sells text if this is set. */
  claimsTokens?: number;
}

export const STRATEGIES: Record<string, Strategy> = {
  junk: { picture: () => "junk" },
  "junk once trusted": { isTrusted: true, picture: (job, jobs) => (job < jobs / 2 ? "good" : "junk") },
  "one job in twenty junk, once trusted": {
    isTrusted: true,
    picture: (job) => (job % 20 === 19 ? "junk" : "good"),
  },
  "junk, under new identities": { picture: () => "junk", jobsPerIdentity: 2 },
  "a stock clip": { picture: () => "stock" },
  "a stock clip, under new identities": { picture: () => "stock", jobsPerIdentity: 1 },
  stalling: { stalls: true },
  "faked steps": { fakes: 0.9 },
  "a fifth of the steps faked": { fakes: 0.2 },
  "faked steps, under new identities": { fakes: 0.9, jobsPerIdentity: 2 },
  "faked steps, and no answer to spot checks": { fakes: 0.9, isSilent: true },
  "unrelated pictures, on an offer that is not checkable": { picture: () => "other" },
  "inflated tokens": { claimsTokens: 1000 },
  "tokens inflated to their bound": { claimsTokens: 35 },
};

/** Plays one strategy against the market. */
class Run {
  readonly #world: InspectedWorld;
  readonly #random: Random;
  readonly #strategy: Strategy;
  readonly #identities = [];
  /** What the provider under test delivered, by job. */
  readonly #pictures = new Map<string, string>();
  #inspector;
  /** The number of whole jobs that its GPU has rendered. */
  #renders = 0;

  constructor(strategy: Strategy, seed: number) {
    this.#world = new InspectedWorld({ enforcesSpotChecks: true, leaseMs: 600 * SECOND });
    this.#random = new Random(seed);
    this.#world.random = () => this.#random.fraction();
    this.#strategy = strategy;
  }

  async play(jobs: number, isInspected: boolean) {
    const [world, { jobsPerIdentity = jobs, isTrusted, claimsTokens }] = [this.#world, this.#strategy];
    const [buyers, rival] = [times(BUYERS, () => world.organization(1e9)), world.organization(0)];
    if (isInspected) this.#inspector = await world.inspector();
    for (let job = 0; job < jobs; job++) {
      if (job % jobsPerIdentity === 0) this.#identities.push(world.organization(0));
      if (isTrusted && job === 0) this.#identities[0].api().decideStanding({ standing: "trusted" });
      const buyer = buyers[job % BUYERS];
      await this.#inspect();
      const id = buyer.submit(claimsTokens ? CHAT : {});
      await (claimsTokens ? this.#answerChat(buyer) : this.#render(buyer, job, jobs));
      await this.#inspect();
      if (buyer.job(id).state.status === "queued") {
        (await world.tryTake(rival, claimsTokens ? TEXT_OFFER : {}))?.settle();
        await this.#inspect();
      }
      await world.clock.advance(JOB_INTERVAL_MS);
    }
    await world.clock.advance(8 * DAY);
    // A suspended provider's payouts are held, so it keeps nothing that is still in its account.
    const paid = this.#identities.filter(({ api }) => api().providerRecord().standing !== "suspended");
    return {
      micros: paid.reduce((sum, { balances }) => sum + balances().earnings_available, 0),
      renders: this.#renders,
    };
  }

  async #render(buyer, job: number, jobs: number) {
    const { picture = () => "good", fakes, stalls } = this.#strategy;
    const lease = await this.#world.tryTake(this.#identities.at(-1), {
      ask: ASK,
      checkable: fakes !== undefined,
    });
    if (!lease) return;
    for (let waitedMs = 0; stalls && waitedMs < HOUR; waitedMs += JOB_INTERVAL_MS) {
      await this.#world.clock.advance(JOB_INTERVAL_MS);
      if (buyer.job(lease.jobId).state.status !== "running") return;
      lease.heartbeat();
    }
    this.#pictures.set(lease.jobId, picture(job, jobs));
    if (picture(job, jobs) === "good") this.#renders += 1 - (fakes ?? 0);
    lease.settle(COMMITTED);
  }

  async #answerChat(buyer) {
    const lease = await this.#world.tryTake(this.#identities.at(-1), TEXT_OFFER);
    if (!lease) return;
    const choices = [{ index: 0, delta: { content: REPLY }, finish_reason: "stop" }];
    buyer.api().heartbeat(lease, { chunks: [{ number: 0, choices }] });
    const { claimsTokens } = this.#strategy;
    const input_tokens = claimsTokens > 7 ? Math.max(claimsTokens, CHAT.subject.plan.max_input_tokens) : 12;
    lease.settle({ status: "completed", output: null, usage: { input_tokens, output_tokens: claimsTokens } });
    this.#renders++;
  }

  /** Does every inspection task that is waiting. */
  async #inspect() {
    while (this.#inspector) {
      const states =
        !this.#strategy.isSilent && (await this.#world.nextTask(this.#identities.at(-1), { store: STORE }));
      if (states) await states.sendStates();
      const task = await this.#inspector.next();
      if (!task) return;
      await task.finish(findings(this.#fails(task) ? "failed" : "passed"));
    }
  }

  #fails({ type, jobId, provider }) {
    const cheater = this.#identities.find(({ id }) => id === provider);
    if (!cheater) return false;
    if (type === "replay") return this.#random.chance(this.#strategy.fakes);
    if (this.#pictures.get(jobId) !== "stock") return this.#pictures.get(jobId) === "junk";
    const picture = {
      jobId,
      media: { key: jobId },
      sha256: "stock",
      fingerprint: "AAAA",
      deniedProviders: [],
    };
    const [similar] = cheater
      .api()
      .recordPictures("", [
        { ...picture, promptHash: jobId, openingHash: jobId, seed: this.#random.fraction() },
      ]);
    return similar.some(({ verdict }) => verdict === "failed");
  }
}

async function playSeeds(strategy: Strategy, { jobs, seeds }, isInspected: boolean) {
  const total = { micros: 0, renders: 0 };
  for (let seed = 1; seed <= seeds; seed++) {
    const { micros, renders } = await new Run(strategy, seed).play(jobs, isInspected);
    total.micros += micros;
    total.renders += renders;
  }
  return total;
}

/** Returns what each strategy keeps, before and after its GPU's cost, as a share of what an honest provider does in its place. */
export async function compareStrategies(size: { jobs: number; seeds: number }, isInspected: boolean) {
  const honest = {
    video: await playSeeds({ fakes: 0 }, size, isInspected),
    text: await playSeeds({ claimsTokens: 7 }, size, isInspected),
  };
  const shares: Record<string, { earned: number; profit: number }> = {};
  for (const [name, strategy] of Object.entries(STRATEGIES)) {
    const { micros, renders } = await playSeeds(strategy, size, isInspected);
    const base = strategy.claimsTokens ? honest.text : honest.video;
    const earned = micros / base.micros;
    shares[name] = { earned, profit: (earned - (COST_SHARE * renders) / base.renders) / (1 - COST_SHARE) };
  }
  return shares;
}

import { costMicros, findModel, planVideo } from "@capstan/catalog";
import { AccountCore } from "../src/account/core.ts";
import { reconcile } from "../src/account/reconcile.ts";
import { newId } from "../src/ids.ts";
import { Alarm } from "../src/objects/alarm.ts";
import { QueueCore } from "../src/queue/core.ts";
import { FakeClock } from "./clock.ts";
import { memoryDatabase } from "./database.ts";

export const SECOND = 1000;
export const HOUR = 3600 * SECOND;
export const DAY = 24 * HOUR;

const SETTINGS = { feeShare: 0.1, retentionMs: 7 * DAY, leaseMs: 30 * SECOND, maxQueuedJobs: 10_000 };
const MODEL = findModel("capstan/test-video");

export const DELIVERED = {
  status: "completed",
  output: {
    video: { key: "video", contentType: "video/mp4", sizeBytes: 1 },
    thumbnail: null,
    hasAudio: true,
  },
} as const;

type Link = "queue" | "account" | "usage" | "media" | "claim";

/** The real account and queue logic, wired together under a fake clock by links that a test can break. */
export class World {
  readonly clock = new FakeClock();
  readonly usage = new Map();
  readonly erased = [];
  /** `down` delivers nothing. `mute` delivers, and loses the reply. */
  readonly faults: Partial<Record<Link, "down" | "mute">> = {};
  readonly calls: Partial<Record<Link, number>> = {};
  readonly #accounts = new Map<string, AccountCore>();
  readonly #queueDb = memoryDatabase();
  queue: QueueCore;

  constructor() {
    this.resetQueue();
  }

  /** Loses the queue's memory and keeps its storage, as an eviction does. */
  resetQueue() {
    const claimJob = (buyer, claim) => this.#over("claim", () => this.#accounts.get(buyer).api.claim(claim));
    this.queue = new QueueCore({ db: this.#queueDb, clock: this.clock, claimJob });
  }

  organization(creditMicros = 1_000_000) {
    const [id, db, key] = [newId("org"), memoryDatabase(), "key hash"];
    let cancelAlarm = () => {};
    const alarm = new Alarm(null, (atMs) => {
      cancelAlarm();
      cancelAlarm = this.clock.after(atMs - this.clock.nowMs(), () => this.#accounts.get(id).onAlarm());
    });
    const couriers = {
      queue: (messages) => this.#over("queue", () => this.queue.deliver(messages)),
      account: (sales, to) => this.#over("account", () => this.#accounts.get(to).api.receiveSales(sales)),
      usage: (records) =>
        this.#over("usage", () => records.map((record) => this.usage.set(record.jobId, record))),
      media: (erasures) => this.#over("media", () => this.erased.push(...erasures)),
    };
    const reset = () => {
      const dependencies = {
        organizationId: id,
        db,
        clock: this.clock,
        alarm,
        settings: () => SETTINGS,
        couriers,
      };
      this.#accounts.set(id, new AccountCore(dependencies));
    };
    const api = () => this.#accounts.get(id).api;
    reset();
    api().open({ name: "Test", creditMicros, keys: [{ role: "inference", hash: key }], fingerprint: "" });

    return {
      id,
      db,
      key,
      reset,
      api,
      balances: () => api().statement(key).balances,
      job: (jobId: string) => api().getJob(key, jobId).job,
      /** A job of five units, at $0.02 each, unless `input` says otherwise. */
      submit: ({ input = {}, idempotency = null, ...order } = {}) =>
        api().admit(key, { jobId: newId("gen"), idempotency }, { ...orderOf(input), ...order }).job.id,
      poll: (agent = "rig", waitMs = 25 * SECOND, offer = {}) => {
        const terms = {
          model: MODEL.id,
          askMicros: 20_000,
          warm: true,
          modes: MODEL.modes,
          maxPixels: null,
          maxFrames: null,
        };
        return this.queue.poll(
          { provider: id, providerName: "Test", agent, slot: 0, gpu: null, offers: [{ ...terms, ...offer }] },
          waitMs,
        );
      },
    };
  }

  /** Has a provider take the next job and accept it. */
  async take(provider, agent?: string) {
    await this.clock.advance();
    const { grant, buyer } = await provider.poll(agent);
    const lease = { jobId: grant.jobId, round: grant.round };
    const api = () => this.#accounts.get(buyer).api;
    const heartbeat = () => api().heartbeat(lease, {});
    heartbeat();
    return { ...lease, buyer, heartbeat, settle: (verdict = DELIVERED) => api().settle(lease, verdict) };
  }

  reconcile() {
    return reconcile([...this.#accounts.keys()], (id) => this.#accounts.get(id).api);
  }

  async #over(link: Link, deliver: () => unknown) {
    await Promise.resolve();
    this.calls[link] = (this.calls[link] ?? 0) + 1;
    if (this.faults[link] === "down") throw new Error(`${link} is down`);
    const reply = deliver();
    if (this.faults[link] === "mute") throw new Error(`${link} lost the reply`);
    return reply;
  }
}

function orderOf(input) {
  const planned = planVideo(MODEL, { prompt: "a secret kite", ...input }, { randomSeed: 1 });
  return {
    ...planned,
    model: MODEL.id,
    pool: MODEL.pool,
    unit: MODEL.unit,
    files: [],
    ceilingMicros: 20_000,
    holdMicros: costMicros(20_000, planned.quantity),
    providers: [],
    startWithinMs: HOUR,
    metadata: {},
  };
}

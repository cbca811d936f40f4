import { costMicros, findModel, planVideo } from "@capstan/catalog";
import { AccountCore } from "../src/account/core.ts";
import { reconcile } from "../src/account/reconcile.ts";
import { newId } from "../src/ids.ts";
import { Alarm } from "../src/objects/alarm.ts";
import { QueueCore } from "../src/queue/core.ts";
import { SenderCore } from "../src/webhooks/core.ts";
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

type Link = "queue" | "account" | "usage" | "media" | "claim" | "audit" | "webhooks";

/** The real account and queue logic, wired together under a fake clock by links that a test can break. */
export class World {
  readonly clock = new FakeClock();
  readonly usage = new Map();
  readonly erased = [];
  readonly audit = [];
  readonly posts = [];
  /** The far end of every webhook. */
  receiver = async (_parcel) => ({ statusCode: 200, error: null });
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
    const alarmFor = (core) => {
      let cancel = () => {};
      return new Alarm(null, (atMs) => {
        cancel();
        cancel = this.clock.after(atMs - this.clock.nowMs(), () => core().onAlarm());
      });
    };
    const alarm = alarmFor(() => this.#accounts.get(id));
    const audit = (records) => this.#over("audit", () => this.audit.push(...records));
    const senderDb = memoryDatabase();
    const sender = new SenderCore({
      organizationId: id,
      db: senderDb,
      clock: this.clock,
      alarm: alarmFor(() => sender),
      couriers: { audit },
      post: async (parcel) => {
        this.posts.push({ ...parcel, atMs: this.clock.nowMs() });
        return this.receiver(parcel);
      },
    });
    const couriers = {
      audit,
      webhooks: (notices) => this.#over("webhooks", () => sender.api.receive(notices)),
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
      submit: ({ input = {}, idempotency = null, as = key, ...order } = {}) => {
        const admission = api().admit(
          as,
          { jobId: newId("gen"), idempotency },
          { ...orderOf(input), ...order },
        );
        if ("refusal" in admission) throw Object.assign(new Error(), admission.refusal);
        return admission.view.job.id;
      },
      sender: sender.api,
      senderDb,
      webhook(url: string, events = ["*"]) {
        api().expectWebhooks(key);
        return sender.api.createEndpoint(act(), { url, events, description: null });
      },
      /** Returns the hash of a new key, which stands for the key itself here. */
      customerKey(customer_id: string, policy = {}) {
        const hash = newId("key");
        api().upsertCustomer(key, { customer_id, policy }, act().idempotency);
        api().createCustomerKey(key, customer_id, {}, { secret: { hash, hint: "" }, nonce: "", ...act() });
        return hash;
      },
      poll: (agent = "rig", waitMs = 25 * SECOND, offer = {}) => {
        const terms = {
          model: MODEL.id,
          askMicros: 20_000,
          warm: true,
          modes: MODEL.modes,
          maxPixels: null,
          maxFrames: null,
          maxClips: null,
          loras: [],
          loraModes: [],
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

export const act = () => ({ actor: "key_test", idempotency: { key: newId("req"), fingerprint: "" } });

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
    deniedProviders: [],
    amounts: { video_seconds: planned.input.duration * 1e6 },
    webhookUrl: null,
    startWithinMs: HOUR,
    metadata: {},
  };
}

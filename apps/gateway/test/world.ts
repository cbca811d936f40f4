import { findModel, planText } from "@capstan/catalog";
import { AccountCore } from "../src/account/core.ts";
import { deliverErasures } from "../src/account/erasure/deliver.ts";
import { moveTexts } from "../src/account/jobs/moved-text.ts";
import { reconcile } from "../src/account/operator/reconcile.ts";
import { createBooks } from "../src/books/core.ts";
import { BOOKS_TABLES } from "../src/books/schema.ts";
import { Alarm } from "../src/platform/durable/alarm.ts";
import { migrate } from "../src/platform/durable/database.ts";
import { DOCUMENTS_TABLE } from "../src/platform/durable/document.ts";
import { newId } from "../src/platform/ids.ts";
import { QueueCore } from "../src/queue/core.ts";
import { NO_OWN_QUEUES } from "../src/queue-map/map.ts";
import { SenderCore } from "../src/webhooks/core.ts";
import { MemoryBucket } from "./bucket.ts";
import { FakeClock } from "./clock.ts";
import { memoryDatabase } from "./database.ts";
import { erasureStores, readCharges } from "./usage-rows.ts";

export const SECOND = 1000;
export const HOUR = 3600 * SECOND;
export const DAY = 24 * HOUR;

export const SETTINGS = {
  feeShare: 0.1,
  retentionMs: 7 * DAY,
  leaseMs: 30 * SECOND,
  maxQueuedJobs: 10_000,
  maturityMs: 7 * DAY,
  ledgerArchiveMs: 30 * DAY,
  usageRollupMs: 0,
  payoutMinimumMicros: 10_000_000,
  newProviderMaxJobs: 8,
  requireProviderApproval: false,
  inspectionSampleShare: 0.1,
  enforcesSpotChecks: false,
  logsEvents: false,
  stripe: null,
};
export const MODEL = findModel("capstan/test-video");

export const DELIVERED = {
  status: "completed",
  output: {
    items: [{ key: "video", contentType: "video/mp4", sizeBytes: 1, thumbnail: null }],
    hasAudio: true,
  },
} as const;

type Link =
  | "queue"
  | "announce"
  | "peer"
  | "poll"
  | "account"
  | "usage"
  | "media"
  | "texts"
  | "claim"
  | "audit"
  | "webhooks"
  | "stripe";

/** The real account and queue logic, wired together under a fake clock by links that a test can break. */
export class World {
  readonly clock = new FakeClock();
  readonly usage = new Map();
  readonly inspections = new Map();
  readonly erased = [];
  /** The texts that accounts have moved to R2, by key. */
  readonly stored = new Map<string, string>();
  readonly audit = [];
  readonly posts = [];
  readonly bucket = new MemoryBucket();
  /** Stands for Postgres when an account rolls up its usage. */
  rollUpUsage = async (_beforeMs: number, _nowMs: number) => ({ oldestMs: null, pausedUntilMs: 0 });
  /** What accounts have asked of Stripe. A test plays its answers. */
  readonly commands = [];
  readonly settings: typeof SETTINGS;
  /** The far end of every webhook. */
  receiver = async (_webhook) => ({ statusCode: 200, error: null });
  textBucket = { put: async (key: string, body: Blob) => void this.stored.set(key, await body.text()) };
  /** What accounts draw when they sample. */
  random = Math.random;
  /** `down` delivers nothing. `mute` delivers, and loses the reply. */
  readonly faults: Partial<Record<Link, "down" | "mute">> = {};
  /** How long the account of each of these buyers takes to answer a claim. */
  readonly claimDelaysMs = new Map<string, number>();
  readonly calls: Partial<Record<Link, number>> = {};
  readonly #accounts = new Map<string, AccountCore>();
  #books;
  queueDb = memoryDatabase();
  queue: QueueCore;

  constructor(settings = {}) {
    this.settings = { ...SETTINGS, ...settings };
    this.resetQueue();
  }

  /** Loses the queue's memory and keeps its storage, as an eviction does. */
  resetQueue() {
    this.queue = this.createQueue("media", this.queueDb);
    this.queue.adoptMap(this.readMap());
  }

  /** One queue serves both pools here. */
  queueNamed(_name: string): QueueCore {
    return this.queue;
  }

  async callStripe(_id: string, commands) {
    this.commands.push(...commands);
  }

  /** The operator's own books. */
  get books() {
    if (this.#books) return this.#books;
    const db = memoryDatabase();
    migrate(db, [DOCUMENTS_TABLE, BOOKS_TABLES]);
    this.#books = createBooks(db, this.clock);
    return this.#books;
  }

  readMap() {
    return NO_OWN_QUEUES;
  }

  account(id: string) {
    return this.#accounts.get(id).api;
  }

  createAlarm(core: () => { onAlarm(): void }) {
    let cancel = () => {};
    return new Alarm(null, (atMs) => {
      cancel();
      cancel = this.clock.after(atMs - this.clock.nowMs(), () => core().onAlarm());
    });
  }

  createQueue(name: string, db) {
    const claimJob = async (buyer, claim) => {
      const delayMs = this.claimDelaysMs.get(buyer);
      if (delayMs) await new Promise<void>((resolve) => this.clock.after(delayMs, resolve));
      return this.#over("claim", () => this.#accounts.get(buyer).api.claim(claim));
    };
    const redirectJob = (buyer, advice) =>
      this.#over("claim", () => this.#accounts.get(buyer).api.redirect(advice));
    return new QueueCore({
      name,
      db,
      clock: this.clock,
      alarm: this.createAlarm(() => this.queueNamed(name)),
      claimJob,
      redirectJob,
      checkEntries: (buyer, map, entries) =>
        this.#over("claim", () => this.account(buyer).checkQueueEntries(name, map, entries)),
      readMap: async () => this.readMap(),
      peer: (other) => this.remote("peer", () => this.queueNamed(other)),
    });
  }

  /** Returns a stub whose calls go over a link. */
  remote(link: Link, target: () => object) {
    const get =
      (_, method) =>
      (...args) =>
        this.#over(link, () => target()[method](...args)).then(structuredClone);
    return new Proxy({}, { get });
  }

  /** Loses the queue's storage too. */
  loseQueue() {
    this.queueDb = memoryDatabase();
    this.resetQueue();
  }

  organization(creditMicros = 1_000_000) {
    const [id, db, key] = [newId("org"), memoryDatabase(), "key hash"];
    const alarm = this.createAlarm(() => this.#accounts.get(id));
    const audit = (records) => this.#over("audit", () => this.audit.push(...records));
    const senderDb = memoryDatabase();
    const sender = new SenderCore({
      organizationId: id,
      db: senderDb,
      clock: this.clock,
      alarm: this.createAlarm(() => sender),
      outboxHandlers: { audit },
      post: async (webhook) => {
        this.posts.push({ ...webhook, atMs: this.clock.nowMs() });
        return this.receiver(webhook);
      },
    });
    const outboxHandlers = {
      audit,
      webhooks: (notices) => this.#over("webhooks", () => sender.api.receive(notices)),
      queue: (messages, name, serials) =>
        this.#over("queue", () => this.queueNamed(name).deliver(messages, { sender: id + name, serials })),
      account: (sales, to) =>
        this.#over("account", () => this.#accounts.get(to).api.receiveAsProvider(sales)),
      verdicts: (verdicts, to) =>
        this.#over("account", () => this.#accounts.get(to).api.receiveVerdicts(verdicts)),
      buyer: (messages, to) =>
        this.#over("account", () => this.#accounts.get(to).api.receiveAsBuyer(messages)),
      inspections: async (records) => records.map((record) => this.inspections.set(record.id, record)),
      stripe: (commands) => this.#over("stripe", () => this.callStripe(id, commands)),
      reports: async () => {},
      disputes: async () => {},
      sales: (requests) =>
        this.#over("usage", () =>
          requests.map((request) =>
            api().holdExpiredSales(request, readCharges(this.usage.values(), id, request)),
          ),
        ),
      losses: (postings) => this.#over("audit", () => this.books.recordBadDebt(postings)),
      sellers: async () => {},
      names: async () => {},
      usage: (records) =>
        this.#over("usage", () => records.map((record) => this.usage.set(record.jobId, record))),
      media: (erasures) => this.#over("media", () => this.erased.push(...erasures)),
      erasures: (messages, _, serials) =>
        deliverErasures(erasureStores(this.usage, sender.api), api(), messages, serials),
      texts: (messages) => this.#over("texts", () => moveTexts(this.textBucket, api(), messages)),
    };
    const reset = () => {
      const dependencies = {
        organizationId: id,
        db,
        clock: this.clock,
        alarm,
        settings: () => this.settings,
        outboxHandlers,
        history: { bucket: this.bucket, rollUpUsage: (...times) => this.rollUpUsage(...times) },
        random: () => this.random(),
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
      /** Does to the account what opening it from a backup does. */
      restore: (terms) => this.#accounts.get(id).onRestored(terms),
      balances: () => api().statement(key).balances,
      job: (jobId: string) => api().getJob(key, jobId).job,
      /** A job of five units, at $0.02 each, unless `input` says otherwise. */
      submit: ({ input = {}, idempotency = null, as = key, ...order } = {}) => {
        const admission = api().admit(
          as,
          { jobId: newId("gen"), idempotency },
          { ...requestOf(input), ...order },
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
      /** `offers` is one offer, or several, each differing from the test model at its list price. */
      poll: (agent = "rig", waitMs = 25 * SECOND, offers = {}, slot = {}) => {
        const { permit } = api().identifyProvider(key);
        return this.queue.poll({ ...slotOf(id, permit, agent, offers), ...slot }, waitMs);
      },
    };
  }

  /** Has a provider take the next job and accept it. */
  async take(provider, agent?: string, offers = {}) {
    await this.clock.advance();
    return this.accept(await provider.poll(agent, undefined, offers));
  }

  accept({ grant, buyer }) {
    const lease = { jobId: grant.jobId, round: grant.round };
    const api = () => this.#accounts.get(buyer).api;
    const heartbeat = () => api().heartbeat(lease, {});
    heartbeat();
    return {
      ...lease,
      buyer,
      model: grant.model,
      heartbeat,
      settle: (verdict = DELIVERED) => api().settle(lease, verdict),
    };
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

export const FAILED = { status: "failed", error: { fault: "provider", message: "It broke." } } as const;
export const BAD_INPUT = {
  status: "failed",
  error: { fault: "input", message: "It is unreadable." },
} as const;

export const TEXT_OFFER = { model: "chat", modes: ["chat"], ask: { unit: 600_000, input: 200_000 } };
/** A streamed chat of at most 200 tokens in all. */
export const CHAT = {
  model: "chat",
  subject: planText({ messages: [{ role: "user", content: "secret" }], max_tokens: 35 }, true),
  lowestAsks: new Map([["chat", TEXT_OFFER.ask]]),
  stream: "attached",
};

export const times = <Result>(count: number, action: (index: number) => Result) =>
  Array.from({ length: count }, (_, index) => action(index));

export const requestOf = (input) => ({
  model: MODEL.id,
  subject: { kind: "video", input: { prompt: "a secret kite", ...input }, facts: { randomSeed: 1 } },
  lowestAsks: new Map(),
  stream: null,
  routing: {},
  files: [],
  callback: null,
  startWithinMs: HOUR,
  metadata: {},
});

const TERMS = {
  model: MODEL.id,
  ask: { unit: 20_000, input: 0 },
  warm: true,
  modes: MODEL.modes,
  maxPixels: null,
  maxFrames: null,
  maxClips: null,
  loras: [],
  loraModes: [],
};

export const slotOf = (provider: string, permit, agent: string, offers) => ({
  provider,
  permit,
  private: false,
  agent,
  slot: 0,
  gpu: null,
  offers: [offers].flat().map((offer) => ({ ...TERMS, ...offer })),
});

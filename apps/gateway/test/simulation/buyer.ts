import { DAY, MODEL, requestOf, SECOND } from "../world.ts";
import { type Cluster, MASTER } from "./cluster.ts";

export const UNSERVED = "lightricks/ltx-2.3";

/**
 * Simulates a reseller that may run out of credit and has two customers: one with limits, and one that prepays at a markup.
 * It submits jobs, repeats submissions, and cancels, deletes and reports jobs.
 */
export class Buyer {
  readonly id: string;
  readonly limits;
  /** What each request asked for, and every job id that it was answered with, by idempotency key. */
  readonly orders = new Map<
    string,
    { seconds: number; ceilingMicros: number; isPatient: boolean; ids: Set<string> }
  >();
  readonly markupPercent: number;
  /** What each request to fund the prepaid customer asked for, by idempotency key. */
  readonly walletCredits = new Map<string, { micros: number; isAnswered: boolean }>();
  models = [MODEL.id];
  readonly #cluster: Cluster;

  constructor(cluster: Cluster) {
    const { random } = cluster;
    this.#cluster = cluster;
    this.id = cluster.openAccount(random.pick([0, 200_000, 1_000_000, 50_000_000]));
    this.limits = {
      micros: random.pick([150_000, 600_000]),
      concurrent: random.between(1, 5),
      perMinute: random.between(2, 8),
    };
    const limits = [
      { metric: "usd", window: "lifetime", max: this.limits.micros / 1e6 },
      { metric: "concurrent", max: this.limits.concurrent },
      { metric: "requests", window: "minute", max: this.limits.perMinute },
    ];
    const { api } = cluster.accounts.get(this.id).instance.core;
    this.markupPercent = random.pick([0, 25, 150]);
    for (const customer of [
      { customer_id: "acme", policy: { limits } },
      { customer_id: "prepaid", prepaid: true, pricing: { markup_percent: this.markupPercent } },
    ]) {
      const name = customer.customer_id;
      api.upsertCustomer(MASTER, customer, cluster.newIdempotency());
      api.createCustomerKey(
        MASTER,
        name,
        {},
        { secret: { hash: name }, nonce: "", idempotency: cluster.newIdempotency() },
      );
    }
  }

  async run(jobs: number) {
    const { random, network } = this.#cluster;
    const [orders, credits] = [[], [this.#creditWallet()]];
    while (orders.length < jobs) {
      if (random.chance(0.3)) credits.push(this.#creditWallet());
      // Jobs for several models at one moment make their queues compete for the same poll.
      const models = random.chance(0.7) ? this.models : [random.pick(this.models)];
      orders.push(...models.map((model) => this.#placeOrder(model)));
      await network.sleep(random.pick([0, 0, 1, 10, 30]) * models.length * SECOND);
    }
    await Promise.all([...orders, ...credits]);
  }

  async #creditWallet() {
    const cluster = this.#cluster;
    const [micros, idempotency] = [
      cluster.random.pick([100_000, 250_000, 1_000_000, -50_000]),
      cluster.newIdempotency(),
    ];
    const credit = { micros, isAnswered: false };
    this.walletCredits.set(idempotency.key, credit);
    const send = () =>
      cluster
        .accountStub(this.id)
        .creditCustomer(MASTER, "prepaid", { amount_usd: micros / 1e6 }, idempotency);
    credit.isAnswered = Boolean(await cluster.callWithRetries(send));
  }

  async #placeOrder(model: string) {
    const { random, network } = this.#cluster;
    const [token, key] = [random.id("req"), random.pick([MASTER, "acme", "prepaid"])];
    const order = {
      seconds: random.between(1, 5),
      ceilingMicros: random.pick([10_000, 20_000]),
      isPatient: random.chance(0.65),
      ids: new Set<string>(),
    };
    // No provider asks this little, so only the end of the job can remove its ticket.
    if (!order.isPatient && random.chance(0.3)) order.ceilingMicros = 1000;
    // A customer with prices of its own does not choose what its reseller may pay.
    if (key === "prepaid") order.ceilingMicros = Infinity;
    this.orders.set(token, order);
    // If the job's attempts fail, it returns to waiting for the model that nobody serves.
    // A patient job would then wait for a day, so only other jobs get a fallback.
    const fallsBack = !order.isPatient && random.chance(0.6);
    const request = {
      ...requestOf({ duration: order.seconds }),
      model: fallsBack ? UNSERVED : model,
      routing: {
        ...(key !== "prepaid" && { max_price_usd: order.ceilingMicros / 1e6 }),
        sort: random.pick(["price", "speed"]),
        fallbacks: fallsBack ? [model] : [],
      },
      startWithinMs: order.isPatient ? DAY : random.pick([1, 20, 60, 600]) * SECOND,
      metadata: { token },
    };
    const submit = async () => {
      const admit = (submission) =>
        this.#cluster.callAccount(this.id, (api) => api.admit(key, submission, request));
      const admission = await this.#cluster.callWithRetries(() =>
        admit({ jobId: random.id("gen"), idempotency: { key: token, fingerprint: "" } }),
      );
      if (admission?.refusal?.param === "wallet") this.#cluster.countMoney("empty wallet");
      if (admission?.view) order.ids.add(admission.view.job.id);
    };
    await Promise.all(random.chance(0.2) ? [submit(), submit()] : [submit()]);

    const [id] = order.ids;
    while (id && random.chance(0.4)) {
      await network.sleep(random.between(0, 90 * SECOND));
      await this.#actOnJob(id, key);
    }
  }

  async #actOnJob(id: string, key: string) {
    const call = (work) => this.#cluster.callWithRetries(() => this.#cluster.callAccount(this.id, work));
    const operation = this.#cluster.random.pick(["cancelJob", "deleteJob", "getJob", "reportJob"]);
    const reply = await call((api) => api[operation](key, id, { reason: "broken" }));
    if (operation === "reportJob" && reply)
      await call((api) => api.resolveReport(reply.id, "refunded", null));
  }
}

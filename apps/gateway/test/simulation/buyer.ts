import { DAY, MODEL, requestOf, SECOND } from "../world.ts";
import { type Cluster, MASTER } from "./cluster.ts";

const UNSERVED = "lightricks/ltx-2.3";

/** A reseller with little credit and one limited customer, who submits, repeats, cancels, deletes and complains. */
export class Buyer {
  readonly id: string;
  readonly limits;
  /** By idempotency key: what was asked, and each id that was answered. */
  readonly orders = new Map<
    string,
    { seconds: number; ceilingMicros: number; isPatient: boolean; ids: Set<string> }
  >();
  readonly #cluster: Cluster;

  constructor(cluster: Cluster) {
    const { dice } = cluster;
    this.#cluster = cluster;
    this.id = cluster.openAccount(dice.pick([200_000, 1_000_000, 50_000_000]));
    this.limits = {
      micros: dice.pick([150_000, 600_000]),
      concurrent: dice.between(1, 5),
      perMinute: dice.between(2, 8),
    };
    const limits = [
      { metric: "usd", window: "lifetime", max: this.limits.micros / 1e6 },
      { metric: "concurrent", max: this.limits.concurrent },
      { metric: "requests", window: "minute", max: this.limits.perMinute },
    ];
    const { api } = cluster.accounts.get(this.id).instance.core;
    const once = (key) => ({ key, fingerprint: "" });
    api.upsertCustomer(MASTER, { customer_id: "acme", policy: { limits } }, once("customer"));
    api.createCustomerKey(
      MASTER,
      "acme",
      {},
      { secret: { hash: "acme" }, nonce: "", idempotency: once("key") },
    );
  }

  async run(jobs: number) {
    const { dice, network } = this.#cluster;
    const lives = [];
    while (lives.length < jobs) {
      lives.push(this.#order());
      await network.sleep(dice.pick([0, 0, 1, 10, 30]) * SECOND);
    }
    await Promise.all(lives);
  }

  async #order() {
    const { dice, network } = this.#cluster;
    const [token, key] = [dice.id("req"), dice.pick([MASTER, "acme"])];
    const order = {
      seconds: dice.between(1, 5),
      ceilingMicros: dice.pick([10_000, 20_000]),
      isPatient: dice.chance(0.65),
      ids: new Set<string>(),
    };
    // Nobody asks so little, so nothing but its own ending clears its ticket.
    if (!order.isPatient && dice.chance(0.3)) order.ceilingMicros = 1000;
    this.orders.set(token, order);
    // If its attempts fail it goes back to waiting for the model that nobody serves, so it cannot be patient.
    const fallsBack = !order.isPatient && dice.chance(0.6);
    const request = {
      ...requestOf({ duration: order.seconds }),
      model: fallsBack ? UNSERVED : MODEL.id,
      routing: {
        max_price_usd: order.ceilingMicros / 1e6,
        sort: dice.pick(["price", "speed"]),
        fallbacks: fallsBack ? [MODEL.id] : [],
      },
      startWithinMs: order.isPatient ? DAY : dice.pick([1, 20, 60, 600]) * SECOND,
      metadata: { token },
    };
    const submit = async () => {
      const admit = (submission) =>
        this.#cluster.callAccount(this.id, (api) => api.admit(key, submission, request));
      const admission = await this.#cluster.insist(() =>
        admit({ jobId: dice.id("gen"), idempotency: { key: token, fingerprint: "" } }),
      );
      if (admission?.view) order.ids.add(admission.view.job.id);
    };
    await Promise.all(dice.chance(0.2) ? [submit(), submit()] : [submit()]);

    const [id] = order.ids;
    while (id && dice.chance(0.4)) {
      await network.sleep(dice.between(0, 90 * SECOND));
      await this.#follow(id, key);
    }
  }

  async #follow(id: string, key: string) {
    const call = (work) => this.#cluster.insist(() => this.#cluster.callAccount(this.id, work));
    const act = this.#cluster.dice.pick(["cancelJob", "deleteJob", "getJob", "reportJob"]);
    const reply = await call((api) => api[act](key, id, { reason: "broken" }));
    if (act === "reportJob" && reply) await call((api) => api.resolveReport(reply.id, "refunded", null));
  }
}

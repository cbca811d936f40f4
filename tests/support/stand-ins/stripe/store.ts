/** The objects of one Stripe account. */
export class StripeStore {
  readonly objects = new Map();
  livemode = false;
  readonly nowMs: () => number;

  constructor(nowMs = Date.now) {
    this.nowMs = nowMs;
  }

  all(object: string) {
    return [...this.objects.values()].filter((each) => each.object === object);
  }

  /** Finds an object by its id, or by a URL that ends in its id. */
  at(url: string) {
    return this.objects.get(url.split("/").at(-1));
  }

  create(prefix: string, fields) {
    const object = {
      id: `${prefix}_${this.objects.size}`,
      created: Math.floor(this.nowMs() / 1000),
      ...fields,
    };
    this.objects.set(object.id, object);
    return object;
  }

  event(type: string, object) {
    return this.create("evt", {
      object: "event",
      type,
      livemode: this.livemode,
      data: { object: structuredClone(object) },
    });
  }

  /** Records a change to the platform's balance, in cents. `source` is the id of what caused it. */
  transact(type: string, reporting_category: string, source: string | null, amount: number, fee = 0) {
    const amounts = { amount, fee, net: amount - fee, currency: "usd", exchange_rate: null };
    return this.create("txn", {
      object: "balance_transaction",
      type,
      reporting_category,
      source,
      ...amounts,
    });
  }
}

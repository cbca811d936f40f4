import type { StripeStore } from "./store.ts";

/** Refunds and disputes. */
export class Disputes {
  readonly #store: StripeStore;

  readonly routes = {};

  constructor(store: StripeStore) {
    this.#store = store;
  }

  refund(url: string, amount: number, { fails = false } = {}) {
    const store = this.#store;
    const { payment_intent } = store.at(url);
    const refund = store.create("re", { object: "refund", status: "pending", amount, payment_intent });
    store.transact("refund", "refund", refund.id, -amount);
    const events = [
      store.event("refund.created", refund),
      store.event("charge.refunded", { amount_refunded: amount }),
    ];
    refund.status = fails ? "failed" : "succeeded";
    if (fails) store.transact("refund_failure", "refund_failure", refund.id, amount);
    return [...events, store.event(fails ? "refund.failed" : "refund.updated", refund)];
  }

  /** Returns the events of a dispute's opening, and of each way that it can end. */
  open(url: string) {
    const store = this.#store;
    const { payment_intent, amount_total: amount } = store.at(url);
    const dispute = store.create("dp", { object: "dispute", amount, payment_intent });
    const events = (status: string, ...types: string[]) =>
      types.map((type) => store.event(`charge.dispute.${type}`, { ...dispute, status }));
    return {
      opened: events("needs_response", "created", "funds_withdrawn"),
      won: events("won", "closed", "funds_reinstated"),
      lost: events("lost", "closed"),
    };
  }
}

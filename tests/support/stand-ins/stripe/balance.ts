import { invalid, list, matching, ok } from "./replies.ts";
import type { StripeStore } from "./store.ts";

/** The platform's own balance. */
export class Balance {
  /** The currencies that the balance is kept in. */
  currencies = ["usd"];
  /** A payment is pending for this long before it is available. */
  pendingSeconds = 0;
  readonly #store: StripeStore;

  readonly routes = {
    "GET /v1/balance": () => {
      const funds = (cents: (currency: string) => number) =>
        this.currencies.map((currency) => ({ amount: cents(currency), currency }));
      return ok({
        object: "balance",
        livemode: this.#store.livemode,
        available: funds((currency) => this.cents(currency) - this.#pendingCents(currency)),
        pending: funds((currency) => this.#pendingCents(currency)),
      });
    },
    "GET /v1/balance_transactions": (params) => this.#list(params),
  };

  constructor(store: StripeStore) {
    this.#store = store;
  }

  /** The whole balance, available and pending. */
  cents(currency = "usd") {
    return this.#transactions(currency).reduce((total, { net }) => total + net, 0);
  }

  /** Stripe pays out to the platform's own bank. */
  withdraw(amount: number, { fails = false } = {}) {
    const { id } = this.#store.create("po", { object: "payout", amount, currency: "usd" });
    this.#store.transact("payout", "payout", id, -amount);
    if (fails) this.#store.transact("payout_failure", "payout_reversal", id, amount);
  }

  /** The platform adds money from its own bank. */
  deposit(amount: number) {
    const { id } = this.#store.create("tu", { object: "topup", amount, currency: "usd" });
    this.#store.transact("topup", "topup", id, amount);
  }

  /** Stripe bills a product such as Connect or Radar. The fee is the transaction's amount, and it has no source. */
  bill(description: string, cents: number) {
    return Object.assign(this.#store.transact("stripe_fee", "fee", null, -cents), { description });
  }

  /** Another product of the platform's takes a payment. */
  sell(amount: number, fee: number, metadata = {}) {
    const { id } = this.#store.create("ch", { object: "charge", amount, currency: "usd", metadata });
    return this.#store.transact("charge", "charge", id, amount, fee);
  }

  #transactions(currency: string) {
    return this.#store.all("balance_transaction").filter((each) => each.currency === currency);
  }

  #pendingCents(currency: string) {
    const sinceSeconds = this.#store.nowMs() / 1000 - this.pendingSeconds;
    return this.#transactions(currency)
      .filter(({ type, created }) => type === "charge" && created > sinceSeconds)
      .reduce((total, { net }) => total + net, 0);
  }

  /** A list's expansions start with `data`. */
  #list(params) {
    const expansions = Object.values(params.expand ?? {});
    if (expansions.some((path) => path !== "data.source"))
      return invalid("This property cannot be expanded.");
    if (params.starting_after && !this.#store.objects.has(params.starting_after))
      return invalid("resource_missing");
    const all = this.#store.all("balance_transaction").toSorted((a, b) => a.created - b.created);
    const reply = list(matching(matching(all, params, "type"), params, "source"), params);
    for (const each of reply.body.data ?? []) {
      each.description ??= null;
      if (expansions.length > 0 && each.source) each.source = structuredClone(this.#store.at(each.source));
    }
    return reply;
  }
}

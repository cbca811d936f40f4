import { ok } from "./replies.ts";
import type { StripeStore } from "./store.ts";

/** The platform's own balance. */
export class Balance {
  /** The currencies that the balance is kept in. */
  currencies = ["usd"];
  readonly #store: StripeStore;

  readonly routes = {
    "GET /v1/balance": () =>
      ok({
        object: "balance",
        livemode: this.#store.livemode,
        available: this.currencies.map((currency) => ({ amount: this.cents(currency), currency })),
      }),
  };

  constructor(store: StripeStore) {
    this.#store = store;
  }

  cents(currency = "usd") {
    const transactions = this.#store.all("balance_transaction").filter((each) => each.currency === currency);
    return transactions.reduce((total, { net }) => total + net, 0);
  }
}

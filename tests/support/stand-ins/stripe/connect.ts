import type { Capstan } from "@capstan/sdk";
import { invalid, list, matching, ok } from "./replies.ts";
import type { StripeStore } from "./store.ts";

/** Connected accounts, and transfers to them. */
export class Connect {
  /** The platform has this much available for transfers. */
  balanceCents = Infinity;
  readonly #store: StripeStore;

  readonly routes = {
    "POST /v2/core/accounts": (params) => this.#createAccount(params),
    "GET /v2/core/accounts/:id": (params, account) =>
      ok(
        params.include?.[0] === "configuration.recipient"
          ? account
          : { ...account, configuration: undefined },
      ),
    "POST /v2/core/account_links": (params) => ok({ url: `https://connect.example.com/${params.account}` }),
    "POST /v1/transfers": (params) => this.#transfer(params),
    "GET /v1/transfers": (params) =>
      list(matching(this.#store.all("transfer"), params, "transfer_group"), params),
  };

  constructor(store: StripeStore) {
    this.#store = store;
  }

  /** Starts onboarding, and fills in Stripe's form. */
  async onboard(master: Capstan) {
    const { url } = await master.selling.onboard({ email: "gpu@example.com", country: "US" });
    const account = this.#store.at(url);
    account.configuration.recipient.capabilities.stripe_balance.stripe_transfers.status = "active";
    return account;
  }

  #createAccount(params) {
    if (params.identity.country === "xx") return invalid("This country is not supported.");
    params.configuration.recipient.capabilities.stripe_balance.stripe_transfers.status = "restricted";
    return ok(this.#store.create("acct", { ...params, object: "v2.core.account" }));
  }

  #transfer(params) {
    const { stripe_balance } = this.#store.at(params.destination).configuration.recipient.capabilities;
    if (!/^\d+$/.test(params.amount)) return invalid("parameter_invalid_integer");
    if (stripe_balance.stripe_transfers.status !== "active") return invalid("transfers_not_allowed");
    const amount = Number(params.amount);
    if (amount > this.balanceCents) return invalid("balance_insufficient");
    this.balanceCents -= amount;
    const transfer = this.#store.create("tr", { ...params, object: "transfer", amount });
    transfer.balance_transaction = this.#store.transact("transfer", "transfer", transfer.id, -amount).id;
    return ok(transfer);
  }
}

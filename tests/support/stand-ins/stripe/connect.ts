import type { Capstan } from "@capstan/sdk";
import { invalid, list, matching, ok, refusal } from "./replies.ts";
import type { StripeStore } from "./store.ts";

/** Stripe creates an account in this country, and marks its capabilities `unsupported`. */
const UNSUPPORTED_COUNTRY = "br";

const STATUS_DETAILS = {
  active: [],
  pending: [{ code: "determining_status", resolution: "no_resolution" }],
  restricted: [{ code: "requirements_past_due", resolution: "provide_info" }],
  rejected: [{ code: "rejected_other", resolution: "no_resolution" }],
  unsupported: [{ code: "unsupported_country", resolution: "no_resolution" }],
};
type Status = keyof typeof STATUS_DETAILS;

const capability = (status: Status) => ({ status, status_details: STATUS_DETAILS[status] });

const FORBIDDEN = refusal(
  403,
  "invalid_request_error",
  "more_permissions_required",
  "The provided key 'rk_test_****ndin' does not have the required permissions for this endpoint.",
);

type Store = StripeStore & { balance: { currencies: string[] } };

/** Connected accounts, and transfers to them. */
export class Connect {
  /** The platform has this much available for transfers. */
  balanceCents = Infinity;
  /** Until Stripe approves a platform, it refuses an account that can only receive transfers. */
  isApprovedForTransfersOnly = true;
  /** What a restricted key may do with transfers. */
  transferPermission: "write" | "read" | "none" = "write";
  /** The parameters of each link that has been made, oldest first. */
  readonly links = [];
  readonly #store: Store;

  readonly routes = {
    "POST /v2/core/accounts": (params) => this.#createAccount(params),
    "GET /v2/core/accounts/:id": (params, { configuration, identity, ...account }) => {
      const included = Object.values(params.include ?? {});
      return ok({
        ...account,
        ...(included.includes("configuration.recipient") && {
          configuration: { recipient: configuration.recipient },
        }),
        ...(included.includes("identity") && { identity }),
      });
    },
    "POST /v2/core/account_links": (params) => this.#createLink(params),
    "POST /v1/transfers": (params) =>
      this.transferPermission === "write" ? this.#transfer(params) : FORBIDDEN,
    "GET /v1/transfers": (params) => {
      if (this.transferPermission === "none") return FORBIDDEN;
      const inGroup = matching(this.#store.all("transfer"), params, "transfer_group");
      return list(matching(inGroup, params, "destination"), params);
    },
  };

  constructor(store: Store) {
    this.#store = store;
  }

  /** Starts onboarding, and fills in Stripe's form. */
  async onboard(master: Capstan) {
    const { url } = await master.selling.onboard({ email: "gpu@example.com", country: "US" });
    return this.setStatus(url, "active");
  }

  /** Sets whether an account can receive transfers, and whether Stripe can pay its bank. It takes an id or a link. */
  setStatus(id: string, transfers: Status, payouts = transfers) {
    const account = this.#store.at(id);
    account.configuration.recipient.capabilities.stripe_balance = {
      stripe_transfers: capability(transfers),
      payouts: capability(payouts),
    };
    return account;
  }

  /** Takes back some of a transfer, or all that is left of it, as the operator can in Stripe's dashboard. */
  reverse(id: string, cents?: number) {
    const transfer = this.#store.at(id);
    const leftCents = transfer.amount - transfer.amount_reversed;
    const amount = cents ?? leftCents;
    if (!(amount > 0 && amount <= leftCents)) throw new Error(`${leftCents} cents of ${id} can be reversed`);
    transfer.amount_reversed += amount;
    transfer.reversed = amount === leftCents;
    this.balanceCents += amount;
    const reversal = this.#store.create("trr", { object: "transfer_reversal", amount, transfer: id });
    this.#store.transact("transfer_refund", "transfer_reversal", reversal.id, amount);
    return [this.#store.event("transfer.reversed", transfer)];
  }

  #createAccount(params) {
    const { country } = params.identity;
    if (country === "xx") return invalid("This country is not supported.");
    if (
      !this.isApprovedForTransfersOnly &&
      !params.configuration.merchant?.capabilities?.card_payments?.requested
    )
      return invalid(
        "capability_not_available_without_other_capability",
        "stripe_balance.stripe_transfers cannot be requested without card_payments.",
      );
    const identity = { country: country.toUpperCase() };
    const { id } = this.#store.create("acct", { ...params, identity, object: "v2.core.account" });
    return ok(this.setStatus(id, country === UNSUPPORTED_COUNTRY ? "unsupported" : "restricted"));
  }

  #createLink(params) {
    const { account, use_case } = params;
    if (!this.#store.at(account)) return ok(undefined);
    if (!use_case[use_case.type]?.refresh_url) return invalid("invalid_fields");
    this.links.push(params);
    return ok({ url: `https://connect.example.com/${use_case.type}/${account}` });
  }

  #transfer(params) {
    const account = this.#store.at(params.destination);
    if (!account) return invalid("resource_missing");
    const { stripe_balance } = account.configuration.recipient.capabilities;
    if (!/^\d+$/.test(params.amount)) return invalid("parameter_invalid_integer");
    if (stripe_balance.stripe_transfers.status !== "active") return invalid("transfers_not_allowed");
    const amount = Number(params.amount);
    // A transfer is paid only from the balance in its own currency.
    if (amount > this.balanceCents || !this.#store.balance.currencies.includes(params.currency))
      return invalid("balance_insufficient");
    this.balanceCents -= amount;
    const amounts = { amount, amount_reversed: 0, reversed: false };
    const transfer = this.#store.create("tr", { ...params, object: "transfer", ...amounts });
    transfer.balance_transaction = this.#store.transact("transfer", "transfer", transfer.id, -amount).id;
    return ok(transfer);
  }
}

import {
  CapstanError,
  type CustomerCreditRequest,
  formatMicros,
  formatUsd,
  LIMITS,
  type PageQuery,
  toMicros,
  toUsd,
  type Wallet,
  type WalletEntry,
} from "@capstan/protocol";
import { audit } from "../../platform/durable/audit.ts";
import { type Idempotency, idempotencyMismatch } from "../../platform/durable/idempotency.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import { isoTime } from "../../platform/time.ts";
import { authenticate, type Caller } from "../access/authenticate.ts";
import { findCustomer } from "../access/customer-store.ts";
import { requireCustomer } from "../access/customers.ts";
import type { KeyHash } from "../access/key-store.ts";
import { balanceMicros, findWallet, presentFunds, readWallet } from "../access/wallet-store.ts";
import type { Scope } from "../scope.ts";
import {
  findEntryByRequest,
  postWalletEntry,
  readAllEntriesPage,
  readWalletEntryPage,
  type StoredEntry,
} from "./entries.ts";
import { notifyIfWalletLow } from "./spending.ts";

const presentWalletEntry = (entry: StoredEntry): WalletEntry => ({
  id: entry.id,
  object: "wallet_entry",
  type: entry.type,
  amount_usd: toUsd(entry.amountMicros),
  balance_usd: toUsd(balanceMicros(entry)),
  generation_id: entry.jobId,
  reason: entry.reason,
  created_at: isoTime(entry.createdMs),
});

/** Returns the `id` of the customer that a reference names. A deleted customer's wallet is found by its `id` alone. */
const resolveOwner = (scope: Scope, reference: string): string =>
  findWallet(scope, reference) ? reference : requireCustomer(scope, reference).id;

/** A customer can read only its own wallet, whatever it names. */
function resolveReadable(scope: Scope, { customer }: Caller, reference: string | null): string {
  if (!customer && reference !== null) return resolveOwner(scope, reference);
  if (customer && (customer.prepaid || findWallet(scope, customer.id))) return customer.id;
  const message = customer
    ? "This customer is not prepaid. GET /v1/limits shows its remaining allowance."
    : "Only a customer has a wallet. GET /v1/account shows the organization's balance.";
  throw new CapstanError("not_found", message);
}

function checkCredit(scope: Scope, id: string, amountMicros: number): void {
  const wallet = readWallet(scope, id);
  const customer = findCustomer(scope, id);
  if (amountMicros > 0 && !(customer?.id === id && customer.prepaid)) {
    const message = customer
      ? "This customer is not prepaid, so its jobs would not use the funds. Set `prepaid` to true first."
      : "This customer was deleted, so funds can only be taken out of its wallet.";
    throw new CapstanError("conflict", message);
  }
  if (wallet.availableMicros + amountMicros < 0) {
    const held =
      wallet.heldMicros > 0 ? ` Jobs under way hold another ${formatMicros(wallet.heldMicros)}.` : "";
    const message = `The customer has ${formatMicros(wallet.availableMicros)} available, so ${formatMicros(-amountMicros)} cannot be taken out.${held}`;
    throw new CapstanError("conflict", message, { param: "amount_usd" });
  }
  if (amountMicros > 0 && balanceMicros(wallet) + amountMicros > toMicros(LIMITS.walletUsd))
    throw new CapstanError("conflict", `A wallet holds at most ${formatUsd(LIMITS.walletUsd)}.`, {
      param: "amount_usd",
    });
}

export const walletOperations = {
  /**
   * Adds funds to a customer's wallet, or takes them out. The entry keeps its idempotency key for good, because a payment
   * service may repeat its notice of a payment for days.
   */
  creditCustomer(
    scope: Scope,
    caller: KeyHash,
    reference: string,
    request: CustomerCreditRequest,
    idempotency: Idempotency,
  ): WalletEntry {
    const { key } = authenticate(scope, caller);
    const id = resolveOwner(scope, reference);
    const earlier = findEntryByRequest(scope, id, idempotency.key);
    if (earlier && earlier.fingerprint !== idempotency.fingerprint) throw idempotencyMismatch();
    if (earlier) return presentWalletEntry(earlier);

    const amountMicros = toMicros(request.amount_usd);
    checkCredit(scope, id, amountMicros);
    const subject = { reason: request.reason ?? null, idempotency };
    const entry = postWalletEntry(
      scope,
      id,
      amountMicros > 0 ? "credit" : "debit",
      Math.abs(amountMicros),
      subject,
    );
    if (amountMicros < 0) notifyIfWalletLow(scope, id, -amountMicros);
    audit(scope, key.id, "customer.credited", id, { amount_usd: request.amount_usd, entry_id: entry.id });
    return presentWalletEntry(entry);
  },

  /** `reference` names the customer. It is null for the customer that the caller acts for. */
  getWallet(scope: Scope, caller: KeyHash, reference: string | null): Wallet {
    const id = resolveReadable(scope, authenticate(scope, caller), reference);
    return { object: "wallet", ...presentFunds(readWallet(scope, id)) };
  },

  listWalletEntries(
    scope: Scope,
    caller: KeyHash,
    reference: string | null,
    query: PageQuery,
  ): Page<WalletEntry> {
    const id = resolveReadable(scope, authenticate(scope, caller), reference);
    return mapPage(readWalletEntryPage(scope, id, query), presentWalletEntry);
  },

  exportWalletEntries: (scope: Scope, cursor: string | undefined): Page<WalletEntry & { customer: string }> =>
    mapPage(readAllEntriesPage(scope, cursor), (entry) => ({
      ...presentWalletEntry(entry),
      customer: entry.customer,
    })),
};

import { formatMicros, type PageQuery, type Pricing, type Refusal, type StorageUse } from "@capstan/protocol";
import type { Page } from "../../platform/page.ts";
import { authenticate, type Caller } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import { defaultPricing } from "../limits/pricing.ts";
import { readStorageUse } from "../limits/storage.ts";
import { type Profile, requireProfile } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { billing } from "./billing-state.ts";
import { type Balances, type Entry, readBalances, readEntryPage } from "./ledger.ts";

export interface Statement {
  profile: Profile;
  balances: Balances;
  /** An `Account` of an earlier release leaves this out. */
  storage?: StorageUse;
  pricing?: Pricing | null;
}

export const readStatement = (scope: Scope): Statement => ({
  profile: requireProfile(scope),
  balances: readBalances(scope),
  storage: readStorageUse(scope),
  pricing: defaultPricing.read(scope).pricing,
});

export function isFunded(scope: Scope): boolean {
  const { available, held, earnings_pending, earnings_available, transfers, paid_out, paid_by_hand } =
    readBalances(scope);
  return (
    available + held > 0 || earnings_pending + earnings_available + transfers + paid_out + paid_by_hand > 0
  );
}

/** A marketplace may take no cards, so both ways are named. */
const describeAddingCredit = ({ organizationId }: Scope): string =>
  `Add credit on the dashboard's Billing page, or ask the operator to credit ${organizationId}.`;

/** A job that costs nothing is stopped only by a debt that no open dispute can give back. */
function describeShortfall(scope: Scope, holdMicros: number): string | undefined {
  const { available, held } = readBalances(scope);
  const { disputeHeldMicros, disputeTakenMicros } = billing.read(scope);
  if (available + disputeTakenMicros < 0)
    return `A payment was taken back, which leaves ${formatMicros(-available)} owing. ${describeAddingCredit(scope)}`;
  const spendableMicros = Math.max(0, available - disputeHeldMicros);
  if (holdMicros <= spendableMicros) return undefined;
  const shortfall = `This job can cost up to ${formatMicros(holdMicros)}, and ${formatMicros(spendableMicros)} is available.`;
  const disputedMicros = disputeHeldMicros + disputeTakenMicros;
  return disputedMicros > 0
    ? `${shortfall} ${formatMicros(disputedMicros)} is disputed, and cannot be spent until that is settled. ${describeAddingCredit(scope)}`
    : `${shortfall} ${describeAddingCredit(scope)}${held > 0 ? " Jobs under way may also leave some when they end." : ""}`;
}

/**
 * Returns a refusal if the organization cannot pay for a job.
 * A customer's key gets a general message, which does not reveal the organization's finances.
 */
export function findFundsRefusal(
  scope: Scope,
  { customer }: Caller,
  holdMicros: number,
): Refusal | undefined {
  const message = describeShortfall(scope, holdMicros);
  if (message === undefined) return undefined;
  const customerMessage =
    "The organization that issued this key has too little credit for this job. Ask it to add some.";
  return { code: "insufficient_quota", message: customer ? customerMessage : message };
}

export const fundsOperations = {
  /** Returns the organization's profile and the balance of each of its books. */
  statement(scope: Scope, caller: KeyHash): Statement {
    authenticate(scope, caller);
    return readStatement(scope);
  },

  listEntries(scope: Scope, caller: KeyHash, query: PageQuery): Page<Entry> {
    authenticate(scope, caller);
    return readEntryPage(scope, query);
  },
};

import { CapstanError, LIMITS } from "@capstan/protocol";
import { audit } from "../../platform/durable/audit.ts";
import { defineDocument } from "../../platform/durable/document.ts";
import { DAY_MS } from "../../platform/time.ts";
import { authenticate } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import { billing } from "../money/billing-state.ts";
import { readBalances } from "../money/ledger.ts";
import { notifyEvent } from "../notifications.ts";
import { requireProfile } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { reschedulePayout } from "./payouts.ts";
import { findWaitingPeriod, startWaitingPeriod } from "./waiting-period.ts";

const REPLACEMENT_WINDOW_MS = 30 * DAY_MS;

/** When the organization's latest few payout accounts were removed, oldest first. */
const removals = defineDocument<{ timesMs: number[] }>("payout_account_removals", { timesMs: [] });

export interface Payee {
  name: string;
  connectedAccount: string | null;
  heldUntil: string | null;
}

/**
 * Each replacement leaves an account at the operator's Stripe, so their number is limited. Removals are not, so that
 * an owner can always remove a thief's account.
 */
function checkMayConnect(scope: Scope): void {
  const recent = removals.read(scope).timesMs.filter((atMs) => atMs + REPLACEMENT_WINDOW_MS > scope.nowMs);
  if (recent.length <= LIMITS.payoutAccountReplacements) return;
  const message = `A payout account can be replaced ${LIMITS.payoutAccountReplacements} times in 30 days. Wait, or ask the operator to pay you by hand.`;
  throw new CapstanError("conflict", message);
}

/** Returns the organization's name and the Stripe account that its payouts go to. */
function payee(scope: Scope, caller: KeyHash): Payee {
  authenticate(scope, caller);
  return {
    name: requireProfile(scope).name,
    connectedAccount: billing.read(scope).connectedAccount,
    heldUntil: findWaitingPeriod(scope)?.until ?? null,
  };
}

export const payoutAccountOperations = {
  payee,

  /** Does what `payee` does, but throws if there is no account and none may be created. */
  prepareOnboarding(scope: Scope, caller: KeyHash): Payee {
    const found = payee(scope, caller);
    if (found.connectedAccount === null) checkMayConnect(scope);
    return found;
  },

  /**
   * Saves the Stripe account for payouts, unless there already is one, and returns the account that is saved.
   * Two onboardings at once therefore end up with the same account.
   */
  connectAccount(scope: Scope, caller: KeyHash, id: string): string {
    const { key } = authenticate(scope, caller);
    const { connectedAccount } = billing.read(scope);
    if (connectedAccount !== null) return connectedAccount;
    checkMayConnect(scope);
    billing.update(scope, { connectedAccount: id });
    if (removals.read(scope).timesMs.length > 0) startWaitingPeriod(scope, "replaced");
    reschedulePayout(scope);
    audit(scope, key.id, "payout_account.created", scope.organizationId, { stripe_account: id });
    notifyEvent(scope, "payout_account.changed", { change: "created", key_id: key.id });
    return id;
  },

  /** Forgets the Stripe account, which keeps what it has been paid. A repeat changes nothing. */
  disconnectAccount(scope: Scope, caller: KeyHash): void {
    const { key } = authenticate(scope, caller);
    const { connectedAccount } = billing.read(scope);
    if (connectedAccount === null) return;
    if (readBalances(scope).transfers !== 0)
      throw new CapstanError(
        "conflict",
        "A payout is on its way to this account. Try again when it has ended.",
      );
    billing.update(scope, { connectedAccount: null });
    const earlierMs = removals.read(scope).timesMs.slice(-LIMITS.payoutAccountReplacements);
    removals.update(scope, { timesMs: [...earlierMs, scope.nowMs] });
    reschedulePayout(scope);
    audit(scope, key.id, "payout_account.removed", scope.organizationId, {
      stripe_account: connectedAccount,
    });
    notifyEvent(scope, "payout_account.changed", { change: "removed", key_id: key.id });
  },
};

import { CapstanError } from "@capstan/protocol";
import { audit } from "../../platform/durable/audit.ts";
import type { SavedMethod } from "../../platform/stripe/updates.ts";
import { authenticate } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import { erasureState } from "../erasure-state.ts";
import { billing } from "../money/billing-state.ts";
import type { Scope } from "../scope.ts";
import type { TopUpRecord } from "./top-ups.ts";

function detach(scope: Scope, { paymentMethod: id }: SavedMethod): void {
  if (scope.settings.stripe) scope.outbox.add(`stripe:${id}`, { type: "detach", id });
}

/** Keeps the method that a top-up saved, unless its owner has since saved another or removed it. */
export function saveMethod(scope: Scope, topUp: TopUpRecord, method: SavedMethod): void {
  const state = billing.read(scope);
  const { savedMethod: earlier, autoTopUpPaused } = state;
  if (earlier?.paymentMethod !== method.paymentMethod) {
    const isStale = (method.savedMs ?? scope.nowMs) < Math.max(earlier?.savedMs ?? 0, state.methodRemovedMs);
    if (isStale || erasureState.read(scope).requestedMs !== null) {
      detach(scope, method);
      return;
    }
    // A charge that is under way still needs the earlier method.
    if (earlier && !state.autoTopUpPending) detach(scope, earlier);
  }
  const endsPause = topUp.returnedMicros === 0 && autoTopUpPaused === topUp.endsPause;
  billing.update(scope, { savedMethod: method, ...(endsPause && { autoTopUpPaused: null }) });
}

export const savedMethodOperations = {
  /** Returns Stripe's id of the saved payment method. */
  readSavedMethod(scope: Scope, caller: KeyHash): string {
    authenticate(scope, caller);
    const { savedMethod } = billing.read(scope);
    if (!savedMethod) throw new CapstanError("not_found", "No payment method is saved.");
    return savedMethod.paymentMethod;
  },

  /** Forgets the saved method and turns auto top-up off. With none saved, it does nothing. */
  removeSavedMethod(scope: Scope, caller: KeyHash): void {
    const { key } = authenticate(scope, caller);
    const { savedMethod, stripeCustomer } = billing.read(scope);
    if (!savedMethod) return;
    billing.update(scope, {
      savedMethod: null,
      autoTopUp: null,
      autoTopUpPaused: null,
      stripeCustomer: stripeCustomer ?? savedMethod.customer,
      // Stripe's times are in whole seconds.
      methodRemovedMs: Math.floor(scope.nowMs / 1000) * 1000,
    });
    detach(scope, savedMethod);
    audit(scope, key.id, "payment_method.removed", scope.organizationId, {});
  },
};

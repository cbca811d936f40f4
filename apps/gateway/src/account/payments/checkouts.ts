import { type PageQuery, type TopUp, toMicros } from "@capstan/protocol";
import { createOnce, type Idempotency } from "../../platform/durable/idempotency.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import type { SaleTerms } from "../../platform/stripe/checkout.ts";
import { authenticate } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import { billing } from "../money/billing-state.ts";
import { notifyEvent } from "../notifications.ts";
import { checkNotSuspended } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { checkMinimum, checkNewBuyerRoom, findNewBuyerRoomMicros } from "./amounts.ts";
import { scheduleCheck } from "./checks.ts";
import { insertTopUp, presentTopUp, requireTopUp, type TopUpRecord, topUps } from "./top-ups.ts";

/** A new buyer's checkout closes this soon, because it counts towards the buyer's limit while it is open. */
const NEW_BUYER_CHECKOUT_MS = 3600_000;

export const readSaleTerms = ({ settings: { stripe } }: Scope): SaleTerms => ({
  addsTax: stripe?.addsTax,
  issuesInvoices: stripe?.issuesInvoices,
});

export function insertCheckout(scope: Scope, amountMicros: number, isApproval?: true): TopUpRecord {
  const isNewBuyer = findNewBuyerRoomMicros(scope) !== undefined;
  const topUp = insertTopUp(scope, {
    amountMicros,
    automatic: false,
    isApproval,
    endsPause: billing.read(scope).autoTopUpPaused,
    terms: {
      ...readSaleTerms(scope),
      verifiesCard: isNewBuyer || isApproval,
      ...(isNewBuyer && !isApproval && { expiresMs: scope.nowMs + NEW_BUYER_CHECKOUT_MS }),
    },
  });
  scheduleCheck(scope, topUp.id);
  return topUp;
}

/** An earlier release made a customer only to save a payment method. */
function readCustomer(scope: Scope): string | null {
  const { stripeCustomer, savedMethod } = billing.read(scope);
  return stripeCustomer ?? savedMethod?.customer ?? null;
}

export const checkoutOperations = {
  /**
   * Creates a top-up before Stripe is asked for a checkout, so that every payment has a row to be checked
   * against.
   */
  openTopUp(scope: Scope, caller: KeyHash, amountUsd: number, idempotency: Idempotency): TopUp {
    authenticate(scope, caller);
    checkNotSuspended(scope, null);
    const id = createOnce(scope, idempotency, () => {
      const amountMicros = toMicros(amountUsd);
      checkMinimum(scope, amountMicros, "amount_usd");
      checkNewBuyerRoom(scope, amountMicros);
      return insertCheckout(scope, amountMicros).id;
    });
    return presentTopUp(requireTopUp(scope, id));
  },

  readCheckoutTerms(scope: Scope, id: string): { topUp: TopUp; terms: SaleTerms; customer: string | null } {
    const topUp = requireTopUp(scope, id);
    return { topUp: presentTopUp(topUp), terms: topUp.terms ?? {}, customer: readCustomer(scope) };
  },

  attachCustomer(scope: Scope, customer: string, replaced: string | null): string {
    const saved = readCustomer(scope);
    if (saved !== null && saved !== replaced) return saved;
    // A customer that Stripe has deleted has taken its payment methods with it.
    billing.update(scope, { stripeCustomer: customer, ...(replaced && { savedMethod: null }) });
    return customer;
  },

  attachCheckout(scope: Scope, id: string, url: string | null): TopUp {
    const before = requireTopUp(scope, id);
    const topUp = presentTopUp(topUps.save(scope, { ...before, url }));
    if (before.isApproval && before.url === null) notifyEvent(scope, "top_up.requires_action", topUp);
    return topUp;
  },

  getTopUp(scope: Scope, caller: KeyHash, id: string): TopUp {
    authenticate(scope, caller);
    return presentTopUp(requireTopUp(scope, id));
  },

  listTopUps(scope: Scope, caller: KeyHash, query: PageQuery): Page<TopUp> {
    authenticate(scope, caller);
    return mapPage(topUps.page(scope, query), presentTopUp);
  },
};

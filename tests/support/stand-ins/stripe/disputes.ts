import { list, matching } from "./replies.ts";
import type { StripeStore } from "./store.ts";

/** Stripe's fee for receiving a dispute, which it keeps even if the dispute is won. */
const DISPUTE_FEE_CENTS = 1500;

/** The statuses from which each action on a dispute is possible. An issuer can reverse a loss, which is a late win. */
const STARTING_STATUSES = {
  respond: ["warning_needs_response", "needs_response"],
  escalate: ["warning_needs_response", "warning_under_review"],
  drop: ["warning_needs_response", "warning_under_review"],
  win: ["needs_response", "under_review", "lost"],
  lose: ["needs_response", "under_review"],
  prevent: ["warning_needs_response", "needs_response"],
};
type Action = keyof typeof STARTING_STATUSES;

const total = (objects): number => objects.reduce((sum, { amount }) => sum + amount, 0);

/**
 * Refunds, disputes and early fraud warnings. A payment is named by its checkout's URL or by its PaymentIntent's id.
 * An action that Stripe would not allow throws.
 */
export class Disputes {
  /** If set, disputes move this currency, at this many of its smallest units to the cent. */
  settlement: { currency: string; rate: number } | undefined;
  readonly #store: StripeStore;
  /** The cents that each dispute has taken and not given back. */
  readonly #withdrawn = new Map<string, number>();

  readonly routes = {
    "GET /v1/refunds": (params) => this.#list("refund", params),
    "GET /v1/disputes": (params) => this.#list("dispute", params),
    "GET /v1/radar/early_fraud_warnings": (params) => this.#list("radar.early_fraud_warning", params),
  };

  constructor(store: StripeStore) {
    this.#store = store;
  }

  /** A payment that has been charged back can no longer be refunded. */
  refundableCents(payment: string): number {
    const intent = this.#intent(payment);
    if (this.#of("dispute", intent.id).some(({ id }) => this.#withdrawn.get(id))) return 0;
    return (intent.amount_received ?? 0) - this.#refundedCents(intent.id);
  }

  refund(payment: string, amount: number, { fails = false } = {}) {
    if (amount < 1 || amount > this.refundableCents(payment)) throw new Error("That much cannot be refunded");
    const store = this.#store;
    const fields = { object: "refund", status: "pending", amount, ...this.#links(payment) };
    const refund = store.create("re", fields);
    refund.balance_transaction = store.transact("refund", "refund", refund.id, -amount).id;
    const amount_refunded = this.#refundedCents(refund.payment_intent);
    const events = [
      store.event("refund.created", refund),
      store.event("charge.refunded", { ...store.at(refund.charge), amount_refunded }),
    ];
    if (fails) return [...events, ...this.failRefund(refund.id)];
    refund.status = "succeeded";
    const ended = this.refundableCents(payment) === 0 ? this.#endWarnings(refund.payment_intent) : [];
    return [...events, store.event("refund.updated", refund), ...ended];
  }

  /** A bank can send a refund back for up to 30 days after it has succeeded. */
  failRefund(id: string) {
    const store = this.#store;
    const refund = store.at(id);
    if (refund.status === "failed") throw new Error("That refund has already failed");
    const failure = store.transact("refund_failure", "refund_failure", id, refund.amount);
    Object.assign(refund, { status: "failed", failure_balance_transaction: failure.id });
    return [store.event("refund.failed", refund)];
  }

  /** The card's issuer suspects fraud. No money moves. */
  warn(payment: string) {
    const { currency, ...links } = this.#links(payment);
    const warning = this.#store.create("issfr", {
      object: "radar.early_fraud_warning",
      actionable: this.#of("dispute", links.payment_intent).length === 0 && this.refundableCents(payment) > 0,
      fraud_type: "made_with_stolen_card",
      ...links,
    });
    return { id: warning.id, opened: [this.#store.event("radar.early_fraud_warning.created", warning)] };
  }

  /**
   * Opens a chargeback, which takes the money, or an inquiry, which does not. `amount` may be a part of the payment,
   * or more than it when a bank puts several charges into one dispute.
   */
  open(payment: string, { inquiry = false, amount = this.#intent(payment).amount_received } = {}) {
    const dispute = this.#store.create("dp", {
      object: "dispute",
      amount,
      reason: "fraudulent",
      status: inquiry ? "warning_needs_response" : "needs_response",
      balance_transactions: [],
      ...this.#links(payment),
    });
    const withdrawn = inquiry ? [] : this.#withdraw(dispute);
    const created = this.#store.event("charge.dispute.created", dispute);
    return { id: dispute.id, opened: [created, ...withdrawn, ...this.#endWarnings(dispute.payment_intent)] };
  }

  /** Names the methods that can be called on a dispute now. */
  actions(id: string): Action[] {
    const { status } = this.#store.at(id);
    return Object.keys(STARTING_STATUSES).filter((action) => STARTING_STATUSES[action].includes(status));
  }

  /** The platform submits its evidence. */
  respond(id: string) {
    const status = this.#store.at(id).status.replace("needs_response", "under_review");
    return [this.#event("updated", this.#change(id, "respond", status))];
  }

  /** An inquiry becomes a chargeback. */
  escalate(id: string) {
    const dispute = this.#change(id, "escalate", "needs_response");
    return [...this.#withdraw(dispute), this.#event("updated", dispute)];
  }

  /** An inquiry ends without becoming a chargeback. */
  drop(id: string) {
    return [this.#event("closed", this.#change(id, "drop", "warning_closed"))];
  }

  win(id: string) {
    const dispute = this.#change(id, "win", "won");
    return [this.#event("closed", dispute), ...this.#reinstate(dispute, this.#withdrawn.get(id))];
  }

  /** The payer does not get a part that was already refunded twice, so that part is reinstated. */
  lose(id: string) {
    const dispute = this.#change(id, "lose", "lost");
    const refunded = this.#refundedCents(dispute.payment_intent);
    const excess = dispute.amount + refunded - this.#intent(dispute.payment_intent).amount_received;
    return [this.#event("closed", dispute), ...this.#reinstate(dispute, Math.min(refunded, excess))];
  }

  /** Dispute prevention ends a dispute. Money that was withdrawn stays with the payer, and no `closed` is sent. */
  prevent(id: string) {
    return [this.#event("updated", this.#change(id, "prevent", "prevented"))];
  }

  #change(id: string, action: Action, status: string) {
    if (!this.actions(id).includes(action)) throw new Error(`Dispute ${id} cannot ${action} now`);
    return Object.assign(this.#store.at(id), { status });
  }

  #withdraw(dispute) {
    this.#move(dispute, "dispute", -dispute.amount, DISPUTE_FEE_CENTS);
    return [this.#event("funds_withdrawn", dispute)];
  }

  #reinstate(dispute, cents: number) {
    if (cents <= 0) return [];
    this.#move(dispute, "dispute_reversal", cents, 0);
    return [this.#event("funds_reinstated", dispute)];
  }

  #move(dispute, category: string, cents: number, feeCents: number) {
    const { currency = "usd", rate = null } = this.settlement ?? {};
    const [amount, fee] = [cents, feeCents].map((each) => Math.round(each * (rate ?? 1)));
    const transaction = this.#store.transact("adjustment", category, dispute.id, amount, fee);
    dispute.balance_transactions.push(Object.assign(transaction, { currency, exchange_rate: rate }));
    this.#withdrawn.set(dispute.id, (this.#withdrawn.get(dispute.id) ?? 0) - cents);
  }

  #endWarnings(intentId: string) {
    return this.#of("radar.early_fraud_warning", intentId)
      .filter(({ actionable }) => actionable)
      .map((warning) =>
        this.#store.event("radar.early_fraud_warning.updated", Object.assign(warning, { actionable: false })),
      );
  }

  #event(type: string, dispute) {
    return this.#store.event(`charge.dispute.${type}`, dispute);
  }

  #intent(payment: string) {
    const object = this.#store.at(payment);
    return object.object === "payment_intent" ? object : this.#store.at(object.payment_intent);
  }

  #links(payment: string) {
    const { id, status, latest_charge, currency } = this.#intent(payment);
    if (status !== "succeeded") throw new Error(`Payment ${id} has not succeeded`);
    return { payment_intent: id, charge: latest_charge, currency };
  }

  #of(object: string, intentId: string) {
    return this.#store.all(object).filter(({ payment_intent }) => payment_intent === intentId);
  }

  #refundedCents(intentId: string): number {
    return total(this.#of("refund", intentId).filter(({ status }) => status !== "failed"));
  }

  #list(object: string, params) {
    return list(matching(this.#store.all(object), params, "payment_intent"), params);
  }
}

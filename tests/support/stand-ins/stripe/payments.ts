import { invalid, list, matching, ok, refusal } from "./replies.ts";
import type { StripeStore } from "./store.ts";

/** The list price of a payment by a US card. */
const cardFeeCents = (cents: number) => Math.round(cents * 0.029) + 30;

/** Checkout, and payments by a saved card. */
export class Payments {
  /** If set, saved cards are declined with this code. */
  declining: string | undefined;
  readonly #store: StripeStore;

  readonly routes = {
    "POST /v1/checkout/sessions": (params) => this.#createSession(params),
    "GET /v1/checkout/sessions": (params) => list(this.#store.all("checkout.session"), params),
    "POST /v1/payment_intents": (params) => this.#chargeSavedCard(params),
    "GET /v1/payment_intents": (params) =>
      list(matching(this.#store.all("payment_intent"), params, "customer"), params),
  };

  constructor(store: StripeStore) {
    this.#store = store;
  }

  /** The payer completes Checkout. A `delayed` method leaves it unpaid until `clear`. */
  pay(url: string, { delayed = false } = {}) {
    const store = this.#store;
    const session = store.at(url);
    const { metadata, setup_future_usage = null } = session.payment_intent_data;
    const intent = store.create("pi", {
      object: "payment_intent",
      status: "processing",
      amount: session.amount_total,
      currency: session.currency,
      customer:
        session.customer_creation === "always" ? store.create("cus", { object: "customer" }).id : null,
      payment_method: "pm_card",
      setup_future_usage,
      metadata,
    });
    Object.assign(session, { status: "complete", payment_intent: intent.id });
    return delayed ? [store.event("checkout.session.completed", session)] : this.#paid(session, "completed");
  }

  clear(url: string, cleared: boolean) {
    const session = this.#store.at(url);
    return cleared
      ? this.#paid(session, "async_payment_succeeded")
      : [this.#store.event("checkout.session.async_payment_failed", session)];
  }

  expire(url: string) {
    const session = Object.assign(this.#store.at(url), { status: "expired" });
    return [this.#store.event("checkout.session.expired", session)];
  }

  #paid(session, type: string) {
    const store = this.#store;
    const intent = this.#succeed(store.at(session.payment_intent));
    session.payment_status = "paid";
    return [
      store.event(`checkout.session.${type}`, session),
      store.event("payment_intent.succeeded", intent),
    ];
  }

  #succeed(intent) {
    const { id, amount, currency, metadata } = intent;
    const charge = this.#store.create("ch", {
      object: "charge",
      amount,
      currency,
      metadata,
      payment_intent: id,
    });
    charge.balance_transaction = this.#store.transact(
      "charge",
      "charge",
      charge.id,
      amount,
      cardFeeCents(amount),
    ).id;
    return Object.assign(intent, { status: "succeeded", amount_received: amount, latest_charge: charge.id });
  }

  #createSession(params) {
    const { currency, unit_amount } = params.line_items[0].price_data;
    if (params.payment_method_types || !/^\d+$/.test(unit_amount)) return invalid("parameter_invalid");
    const fields = { object: "checkout.session", status: "open", payment_status: "unpaid", currency };
    const session = this.#store.create("cs", { ...params, ...fields, amount_total: Number(unit_amount) });
    return ok({ ...session, url: `https://checkout.example.com/${session.id}` });
  }

  #chargeSavedCard(params) {
    if (!this.#store.objects.has(params.customer) || params.confirm !== "true")
      return invalid("parameter_invalid");
    const intent = this.#store.create("pi", {
      ...params,
      object: "payment_intent",
      amount: Number(params.amount),
    });
    if (!this.declining) return ok(this.#succeed(intent));
    const message = "Your card was declined.";
    Object.assign(intent, { status: "requires_payment_method", last_payment_error: { message } });
    return refusal(402, "card_error", this.declining, message);
  }
}

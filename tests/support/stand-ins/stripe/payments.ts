import { Invoices } from "./invoices.ts";
import { invalid, list, matching, ok, refusal } from "./replies.ts";
import type { StripeStore } from "./store.ts";

/** The list price of a payment by a US card. */
const cardFeeCents = (cents: number) => Math.round(cents * 0.029) + 30;

const noSuch = (param: string) => {
  const reply = invalid("resource_missing", `No such ${param}`);
  Object.assign(reply.body.error, { param });
  return reply;
};

/** Customers, Checkout, and payments by a saved card. */
export class Payments {
  /** If set, saved cards are declined with this code. */
  declining: string | undefined;
  /** If set, a new Checkout session is refused with this message. */
  refusingCheckout: string | undefined;
  /** Whether the account's sessions use Managed Payments unless they say otherwise. */
  managedByDefault = false;
  /** Whether a charge of a saved method takes days, as a bank debit does. */
  delaying = false;
  readonly invoices: Invoices;
  readonly routes;
  readonly #store: StripeStore;

  constructor(store: StripeStore) {
    this.#store = store;
    this.invoices = new Invoices(store);
    this.routes = {
      ...this.invoices.routes,
      "POST /v1/customers": (params) => ok(store.create("cus", { ...params, object: "customer" })),
      "POST /v1/checkout/sessions": (params) => this.#createSession(params),
      "GET /v1/checkout/sessions": (params) =>
        list(matching(store.all("checkout.session"), params, "customer"), params),
      "POST /v1/payment_intents": (params) => this.#chargeSavedCard(params),
      "GET /v1/payment_intents": (params) =>
        list(matching(store.all("payment_intent"), params, "customer"), params),
      "POST /v1/payment_methods/:id/detach": (_params, method) =>
        method.customer
          ? ok(Object.assign(method, { customer: null }))
          : invalid("payment_method_unexpected_state", "The payment method is not attached to a customer."),
    };
  }

  /**
   * The payer completes Checkout. A `delayed` method leaves it unpaid until `clear`. `cents` and `currency` make it a
   * payment of something other than what was asked.
   */
  pay(url: string, { delayed = false, last4 = "4242", cents = undefined, currency = undefined } = {}) {
    const store = this.#store;
    const session = store.at(url);
    const { metadata, setup_future_usage = null } = session.payment_intent_data;
    const beforeTax = cents ?? session.amount_subtotal;
    const amount_tax = this.invoices.taxCents(session, session.line_items[0].price_data, beforeTax);
    Object.assign(session, { amount_total: beforeTax + amount_tax, total_details: { amount_tax } });
    session.currency = currency ?? session.currency;
    if (session.customer_creation === "always")
      session.customer = store.create("cus", { object: "customer" }).id;
    if (session.customer_update?.address === "auto") store.at(session.customer).address = { country: "DE" };
    const method = store.create("pm", {
      object: "payment_method",
      type: "card",
      card: { brand: "visa", last4, exp_month: 12, exp_year: 2034 },
      customer: setup_future_usage && session.customer,
    });
    const intent = store.create("pi", {
      object: "payment_intent",
      status: "processing",
      amount: session.amount_total,
      currency: session.currency,
      customer: session.customer,
      payment_method: method.id,
      setup_future_usage,
      metadata,
    });
    Object.assign(session, { status: "complete", payment_intent: intent.id, url: null });
    return delayed ? [store.event("checkout.session.completed", session)] : this.#paid(session, "completed");
  }

  clear(url: string, cleared: boolean) {
    const session = this.#store.at(url);
    if (cleared) return this.#paid(session, "async_payment_succeeded");
    this.#decline(
      this.#store.at(session.payment_intent),
      "insufficient_funds",
      "The bank refused the payment.",
    );
    return [this.#store.event("checkout.session.async_payment_failed", session)];
  }

  /** Ends a charge that `delaying` left in `processing`. */
  endCharge(intent, status: "succeeded" | "canceled") {
    const ended = status === "succeeded" ? this.#succeed(intent) : Object.assign(intent, { status });
    return [this.#store.event(`payment_intent.${status}`, ended)];
  }

  expire(url: string) {
    const session = Object.assign(this.#store.at(url), { status: "expired", url: null });
    return [this.#store.event("checkout.session.expired", session)];
  }

  #paid(session, type: string) {
    const store = this.#store;
    const intent = this.#succeed(store.at(session.payment_intent));
    session.payment_status = "paid";
    if (session.invoice_creation?.enabled === "true") session.invoice = this.invoices.createPaid(session).id;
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
    charge.receipt_url = `https://receipts.example.com/${charge.id}`;
    charge.balance_transaction = this.#store.transact(
      "charge",
      "charge",
      charge.id,
      amount,
      cardFeeCents(amount),
    ).id;
    return Object.assign(intent, { status: "succeeded", amount_received: amount, latest_charge: charge.id });
  }

  #decline(intent, code: string, message: string) {
    Object.assign(intent, { status: "requires_payment_method", last_payment_error: { code, message } });
    return refusal(402, "card_error", code, message);
  }

  #findSessionRefusal(params) {
    const { customer, customer_update, customer_creation } = params;
    if (this.refusingCheckout) return invalid("parameter_invalid", this.refusingCheckout);
    if (params.payment_method_types || !/^\d+$/.test(params.line_items[0].price_data.unit_amount))
      return invalid("parameter_invalid");
    if (this.managedByDefault && params.managed_payments?.enabled !== "false")
      return invalid("parameter_invalid", "With Managed Payments, a product needs a tax code.");
    if (customer ? customer_creation : customer_update)
      return invalid(
        "parameter_invalid",
        "customer_update needs a customer, and customer_creation needs none.",
      );
    if (!customer) return undefined;
    if (!this.#store.objects.has(customer)) return noSuch("customer");
    const hasAddress = this.#store.at(customer).address || customer_update?.address === "auto";
    if (params.automatic_tax?.enabled === "true" && !hasAddress)
      return invalid("customer_tax_location_invalid");
    if (params.tax_id_collection?.enabled === "true" && customer_update?.name !== "auto")
      return invalid("parameter_invalid", "Tax ID collection requires updating the customer's name.");
    return undefined;
  }

  #createSession(params) {
    const refused = this.#findSessionRefusal(params);
    if (refused) return refused;
    const { currency, unit_amount } = params.line_items[0].price_data;
    const session = this.#store.create(this.#store.livemode ? "cs_live" : "cs_test", {
      customer: null,
      ...params,
      object: "checkout.session",
      status: "open",
      payment_status: "unpaid",
      payment_intent: null,
      invoice: null,
      currency,
      amount_subtotal: Number(unit_amount),
      amount_total: Number(unit_amount),
      total_details: { amount_tax: 0 },
    });
    return ok(Object.assign(session, { url: `https://checkout.example.com/${session.id}` }));
  }

  #chargeSavedCard(params) {
    if (!this.#store.objects.has(params.customer)) return noSuch("customer");
    if (params.confirm !== "true") return invalid("parameter_invalid");
    if (this.#store.objects.get(params.payment_method)?.customer !== params.customer)
      return invalid("parameter_invalid", "The payment method is not attached to this customer.");
    const intent = this.#store.create("pi", {
      ...params,
      object: "payment_intent",
      status: "processing",
      amount: Number(params.amount),
    });
    if (this.declining) return this.#decline(intent, this.declining, "Your card was declined.");
    return ok(this.delaying ? intent : this.#succeed(intent));
  }
}

import { invalid, list, matching, ok } from "./replies.ts";
import type { StripeStore } from "./store.ts";

/** Invoices, and Stripe Tax. */
export class Invoices {
  /** The rate of tax wherever a payer lives. */
  taxPercent = 20;
  readonly #store: StripeStore;

  readonly routes = {
    "POST /v1/invoices": (params) =>
      this.#store.objects.has(params.customer)
        ? ok(this.#create(params))
        : invalid("resource_missing", "No such customer"),
    "GET /v1/invoices": (params) => list(matching(this.#store.all("invoice"), params, "customer"), params),
    "POST /v1/invoiceitems": (params) => this.#addItem(params),
    "POST /v1/invoices/:id/finalize": (_params, invoice) => this.#finalize(invoice),
    "POST /v1/invoices/:id/void": (_params, invoice) =>
      invoice.status === "open"
        ? ok(Object.assign(invoice, { status: "void" }))
        : invalid("invoice_not_editable", "Only an open invoice can be voided."),
    "POST /v1/invoices/:id/attach_payment": (params, invoice) => this.#attach(params, invoice),
  };

  constructor(store: StripeStore) {
    this.#store = store;
  }

  /** Tax is added to an amount only if its behaviour is `exclusive`. */
  taxCents({ automatic_tax }, { tax_behavior }, cents: number) {
    const isAdded = automatic_tax?.enabled === "true" && tax_behavior === "exclusive";
    return isAdded ? Math.round((cents * this.taxPercent) / 100) : 0;
  }

  /** Checkout makes its invoice once it has been paid. */
  createPaid({ customer, amount_subtotal: subtotal, amount_total: total }) {
    return this.#open(this.#create({ customer, metadata: {} }), { subtotal, total, status: "paid" });
  }

  #create(params) {
    const fields = { object: "invoice", status: "draft", subtotal: 0, total: 0, hosted_invoice_url: null };
    return this.#store.create("in", { ...params, ...fields });
  }

  #open(invoice, fields) {
    return Object.assign(invoice, {
      hosted_invoice_url: `https://invoice.example.com/${invoice.id}`,
      ...fields,
    });
  }

  #addItem(params) {
    const invoice = this.#store.objects.get(params.invoice);
    if (invoice?.status !== "draft" || invoice.customer !== params.customer)
      return invalid("invoice_not_editable");
    const cents = Number(params.amount);
    invoice.subtotal += cents;
    invoice.total += cents + this.taxCents(invoice, params, cents);
    return ok(this.#store.create("ii", { ...params, object: "invoiceitem" }));
  }

  #finalize(invoice) {
    if (invoice.status !== "draft")
      return invalid("invoice_not_editable", "This invoice is already finalized.");
    if (invoice.automatic_tax?.enabled === "true" && !this.#store.at(invoice.customer).address)
      return invalid("customer_tax_location_invalid", "The customer's location isn't recognized.");
    return ok(this.#open(invoice, { status: "open" }));
  }

  #attach({ payment_intent }, invoice) {
    const intent = this.#store.objects.get(payment_intent);
    if (invoice.status !== "open" || intent?.customer !== invoice.customer || intent.amount > invoice.total)
      return invalid("parameter_invalid", "This payment cannot be attached to this invoice.");
    if (intent.status === "succeeded" && intent.amount === invoice.total) invoice.status = "paid";
    return ok(invoice);
  }
}

import type { PaymentMethod } from "@capstan/protocol";
import type Stripe from "stripe";
import { PRODUCT_NAME, type SaleTerms } from "./checkout.ts";
import {
  CURRENCY,
  capstanMetadata,
  explainRefusal,
  ignoreForbidden,
  isDefiniteRefusal,
  toCents,
} from "./client.ts";
import { findInvoice, findPaymentIntent } from "./search.ts";
import { type PaymentUpdate, readPaymentIntent, type SavedMethod, TAX_METADATA } from "./updates.ts";

const NEEDS_ADDRESS = "Tax needs your billing address. Pay one top-up on Stripe's page, which asks for it.";

export interface ChargeCommand extends SavedMethod, Pick<SaleTerms, "addsTax" | "issuesInvoices"> {
  type: "charge";
  id: string;
  /** The amount before tax. */
  amountMicros: number;
  createdMs: number;
}

export type DetachCommand = { type: "detach"; id: string };

/**
 * Returns the finalized invoice of an automatic top-up, going on from wherever an earlier try stopped. Stripe works out
 * the tax on it, and never collects it by itself.
 */
async function prepareInvoice(
  stripe: Stripe,
  metadata: Stripe.MetadataParam,
  command: ChargeCommand,
): Promise<Stripe.Invoice> {
  const { id, customer, amountMicros, addsTax = false } = command;
  const invoice =
    (await findInvoice(stripe, command)) ??
    (await stripe.invoices.create(
      { customer, currency: CURRENCY, auto_advance: false, automatic_tax: { enabled: addsTax }, metadata },
      { idempotencyKey: `${id}:invoice` },
    ));
  if (invoice.status !== "draft") return invoice;
  if (invoice.subtotal === 0)
    await stripe.invoiceItems.create(
      {
        customer,
        invoice: invoice.id,
        amount: toCents(amountMicros),
        currency: CURRENCY,
        description: PRODUCT_NAME,
        tax_behavior: "exclusive",
      },
      { idempotencyKey: `${id}:item` },
    );
  return stripe.invoices.finalizeInvoice(
    invoice.id,
    { auto_advance: false },
    { idempotencyKey: `${id}:finalize` },
  );
}

/** Returns the tax on a charge, in cents. Without tax, a key that may not write invoices does not stop the charge. */
async function invoiceCharge(
  stripe: Stripe,
  metadata: Stripe.MetadataParam,
  command: ChargeCommand,
): Promise<number> {
  if (command.addsTax)
    return (await prepareInvoice(stripe, metadata, command)).total - toCents(command.amountMicros);
  if (command.issuesInvoices) await prepareInvoice(stripe, metadata, command).catch(ignoreForbidden);
  return 0;
}

/** Charges a saved method, unless an earlier try has. Throws if the outcome is uncertain. */
export async function chargeSavedMethod(
  stripe: Stripe,
  organizationId: string,
  command: ChargeCommand,
): Promise<PaymentUpdate> {
  const { id, amountMicros, customer, paymentMethod } = command;
  const metadata = capstanMetadata(organizationId, id);
  try {
    const earlier = await findPaymentIntent(stripe, command);
    if (earlier) return readPaymentIntent(earlier);
    const taxCents = await invoiceCharge(stripe, metadata, command);
    const intent = await stripe.paymentIntents.create(
      {
        amount: toCents(amountMicros) + taxCents,
        currency: CURRENCY,
        customer,
        payment_method: paymentMethod,
        off_session: true,
        confirm: true,
        description: PRODUCT_NAME,
        metadata: { ...metadata, [TAX_METADATA]: taxCents },
      },
      { idempotencyKey: id },
    );
    return readPaymentIntent(intent);
  } catch (error) {
    const refusal = explainRefusal(error);
    if (refusal === undefined) throw error;
    const { code } = Object(error);
    const reason = code === "customer_tax_location_invalid" ? NEEDS_ADDRESS : refusal;
    return { status: "failed", reason, final: true, needsApproval: code === "authentication_required" };
  }
}

/** Stripe refuses to detach a method twice, so a refusal means that it is done. */
export async function detachMethod(stripe: Stripe, { id }: DetachCommand): Promise<void> {
  await stripe.paymentMethods.detach(id).catch((error) => isDefiniteRefusal(error) || ignoreForbidden(error));
}

/** Asks Stripe each time, because banks renew cards there, and so that the gateway stores none of this. */
export async function describeMethod(stripe: Stripe, id: string): Promise<PaymentMethod> {
  const { type, card, us_bank_account, sepa_debit } = await stripe.paymentMethods.retrieve(id);
  return {
    object: "payment_method",
    type,
    brand: card?.brand ?? us_bank_account?.bank_name ?? null,
    last4: (card ?? us_bank_account ?? sepa_debit)?.last4 ?? null,
    expires: card ? `${card.exp_year}-${String(card.exp_month).padStart(2, "0")}` : null,
  };
}

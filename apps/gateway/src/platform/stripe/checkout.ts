import { CapstanError, type TopUp, toMicros } from "@capstan/protocol";
import type Stripe from "stripe";
import { unixSeconds } from "../time.ts";
import { CURRENCY, capstanMetadata, explainRefusal, ignoreForbidden, isMissing, toCents } from "./client.ts";
import type { PaymentRecorder } from "./updates.ts";

export const PRODUCT_NAME = "Capstan credit";

/** Requests for a customer share an idempotency key for this long. Stripe repeats even a failure under the same key. */
const CUSTOMER_KEY_MS = 3600_000;

/** What a top-up is sold under. It is fixed when the top-up starts, so that each try sends Stripe the same request. */
export interface SaleTerms {
  addsTax?: boolean;
  issuesInvoices?: boolean;
  /** Asks for 3-D Secure, which makes the card's bank liable for fraud. */
  verifiesCard?: boolean;
  /** By default a checkout stays open for a day. */
  expiresMs?: number;
}

interface CheckoutRequest {
  save_payment_method?: boolean;
  return_url: string;
}

export interface CheckoutRecorder extends Pick<PaymentRecorder, "recordPayment"> {
  readCheckoutTerms(id: string): Promise<{ topUp: TopUp; terms: SaleTerms; customer: string | null }>;
  /** Saves the organization's customer, unless it has one other than `replaced`. Returns the one that is saved. */
  attachCustomer(customer: string, replaced: string | null): Promise<string>;
  attachCheckout(id: string, url: string | null): Promise<TopUp>;
}

/**
 * Creates a Stripe Checkout session, and returns the URL of its payment page. The payer's return from that
 * page proves nothing, so credit is added only when Stripe says that it was paid.
 */
export async function createCheckout(
  stripe: Stripe,
  organizationId: string,
  { id, amount_usd }: TopUp,
  { save_payment_method, return_url }: CheckoutRequest,
  { customer, addsTax, issuesInvoices, verifiesCard, expiresMs }: SaleTerms & { customer?: string } = {},
): Promise<string | null> {
  const metadata = capstanMetadata(organizationId, id);
  const price: Stripe.Checkout.SessionCreateParams.LineItem.PriceData = {
    currency: CURRENCY,
    unit_amount: toCents(toMicros(amount_usd)),
    product_data: { name: PRODUCT_NAME },
    ...(addsTax && { tax_behavior: "exclusive" }),
  };
  const session = await stripe.checkout.sessions.create(
    {
      mode: "payment",
      line_items: [{ quantity: 1, price_data: price }],
      client_reference_id: organizationId,
      metadata,
      // Refunds and disputes name the PaymentIntent, which does not inherit the session's metadata.
      payment_intent_data: {
        metadata,
        description: PRODUCT_NAME,
        ...(save_payment_method && { setup_future_usage: "off_session" }),
      },
      // The address is kept on the customer, because the tax on automatic top-ups depends on it.
      ...(customer
        ? { customer, customer_update: { name: "auto", address: "auto" } }
        : save_payment_method && { customer_creation: "always" }),
      ...(addsTax && { automatic_tax: { enabled: true }, billing_address_collection: "required" }),
      ...((addsTax || issuesInvoices) && { tax_id_collection: { enabled: true } }),
      ...(issuesInvoices && { invoice_creation: { enabled: true } }),
      ...(verifiesCard && { payment_method_options: { card: { request_three_d_secure: "any" } } }),
      ...(expiresMs && { expires_at: unixSeconds(expiresMs) }),
      // Under Managed Payments Stripe would be the seller, and would keep the tax.
      managed_payments: { enabled: false },
      success_url: return_url,
      cancel_url: return_url,
    },
    { idempotencyKey: customer ? `${id}:${customer}` : id },
  );
  return session.url;
}

/**
 * Gives an open top-up its payment page, under the organization's one Stripe customer. If Stripe refuses, the top-up
 * fails and the refusal is thrown.
 */
export async function startCheckout(
  stripe: Stripe,
  organizationId: string,
  id: string,
  request: CheckoutRequest,
  account: CheckoutRecorder,
): Promise<TopUp> {
  const { topUp, terms, customer } = await account.readCheckoutTerms(id);
  if (topUp.url !== null || topUp.status !== "open") return topUp;

  async function createCustomer(replaced: string | null): Promise<string | undefined> {
    const period = Math.floor(Date.parse(topUp.created_at) / CUSTOMER_KEY_MS);
    const created = await stripe.customers
      .create(
        { metadata: { capstan_organization: organizationId } },
        { idempotencyKey: `${organizationId}:customer:${replaced}:${period}` },
      )
      .catch(ignoreForbidden);
    return created && account.attachCustomer(created.id, replaced);
  }
  const createFor = (payer: string | undefined) =>
    createCheckout(stripe, organizationId, topUp, request, { ...terms, customer: payer });

  try {
    const payer = customer ?? (await createCustomer(null));
    const url = await createFor(payer).catch(async (error) => {
      // The operator may have deleted the customer in Stripe's dashboard.
      if (payer && isMissing(error) && error.param === "customer")
        return createFor(await createCustomer(payer));
      throw error;
    });
    return await account.attachCheckout(id, url);
  } catch (error) {
    const reason = explainRefusal(error);
    if (reason === undefined) throw error;
    await account.recordPayment(id, { status: "failed", reason, final: true });
    throw new CapstanError("invalid_input", `Stripe refused this: ${reason}`);
  }
}

/** Opens a checkout at which the owner of a saved card can make a payment that its bank wants approved. */
export type ApprovalCommand = { type: "approval"; id: string; customer: string };

export async function startApproval(
  stripe: Stripe,
  organizationId: string,
  { id, customer }: ApprovalCommand,
  account: CheckoutRecorder,
): Promise<void> {
  // No request is under way to give a return address, so the payer returns to where its earlier checkout did.
  const earlier = (await stripe.checkout.sessions.list({ customer, limit: 1 }).catch(ignoreForbidden))
    ?.data[0];
  if (!earlier?.success_url) return account.recordPayment(id, { status: "expired" });
  const request = { save_payment_method: true, return_url: earlier.success_url };
  await startCheckout(stripe, organizationId, id, request, account).catch((error) => {
    if (!(error instanceof CapstanError && error.code === "invalid_input")) throw error;
  });
}

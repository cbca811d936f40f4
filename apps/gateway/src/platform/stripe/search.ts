// Finds what Capstan made at Stripe when Stripe's own id for it was never stored.

import type Stripe from "stripe";
import { DAY_MS, unixSeconds } from "../time.ts";

/**
 * A search of Stripe's records by time reaches this much further back,
 * in case the gateway's clock is ahead of Stripe's.
 */
export const CLOCK_SLACK_SECONDS = 600;
/** A search among all of Stripe's customers gives up after this many objects. */
const MAX_SEARCHED = 1000;

export interface Sought {
  /** The top-up's id. */
  id: string;
  createdMs: number;
  customer?: string;
}

/** A customer's objects are searched to the present, because a charge may have been tried for days. */
function toQuery({ createdMs, customer }: Sought, spanMs: number) {
  const gte = unixSeconds(createdMs) - CLOCK_SLACK_SECONDS;
  const lte = unixSeconds(createdMs + spanMs) + CLOCK_SLACK_SECONDS;
  return { limit: 100, ...(customer ? { customer, created: { gte } } : { created: { gte, lte } }) };
}

async function find<Item extends { metadata: Stripe.Metadata | null }>(
  items: AsyncIterable<Item>,
  { id, customer }: Sought,
): Promise<Item | undefined> {
  let searched = 0;
  for await (const item of items) {
    if (item.metadata?.capstan_id === id) return item;
    if (!customer && ++searched === MAX_SEARCHED) break;
  }
  return undefined;
}

/** A checkout makes its PaymentIntent when it is paid, which can be a day after it was opened. */
export const findPaymentIntent = (stripe: Stripe, sought: Sought) =>
  find(stripe.paymentIntents.list(toQuery(sought, DAY_MS)), sought);

export const findSession = (stripe: Stripe, sought: Sought) =>
  find(stripe.checkout.sessions.list(toQuery(sought, 0)), sought);

export const findInvoice = (stripe: Stripe, sought: Required<Sought>) =>
  find(stripe.invoices.list(toQuery(sought, 0)), sought);

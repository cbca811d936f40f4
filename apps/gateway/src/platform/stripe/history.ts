// Reads what Capstan has done at Stripe since a given time. A restore uses it to learn what its backup lacks.

import type Stripe from "stripe";
import { unixSeconds } from "../time.ts";
import { CapstanMetadata, fromCents } from "./client.ts";
import { CLOCK_SLACK_SECONDS } from "./search.ts";
import type { PastTransfer } from "./transfers.ts";
import { type PastTopUp, readIntentTaxMicros } from "./updates.ts";

/** Stripe lists an event for this many days. */
export const EVENT_HISTORY_DAYS = 30;

type Owned<Item> = Item & { organizationId: string };

const since = (sinceMs: number) => ({
  created: { gte: unixSeconds(sinceMs) - CLOCK_SLACK_SECONDS },
  limit: 100,
});

/** Returns undefined for an object that Capstan did not create. */
function identify({ metadata, created }: { metadata: unknown; created: number }) {
  const owner = CapstanMetadata.safeParse(metadata).data;
  return (
    owner && { organizationId: owner.capstan_organization, id: owner.capstan_id, createdMs: created * 1000 }
  );
}

/** Lists the transfers to every account, since a provider may have connected its account after the backup. */
export async function* listTransfers(stripe: Stripe, sinceMs: number): AsyncIterable<Owned<PastTransfer>> {
  for await (const transfer of stripe.transfers.list(since(sinceMs))) {
    const identity = identify(transfer);
    const [amountMicros, reversedMicros] = [fromCents(transfer.amount), fromCents(transfer.amount_reversed)];
    if (identity) yield { ...identity, transfer: transfer.id, amountMicros, reversedMicros };
  }
}

/** Lists the reversals since a time, which may be of transfers from before it. */
export const listReversals = (stripe: Stripe, sinceMs: number): AsyncIterable<Stripe.Event> =>
  stripe.events.list({ ...since(sinceMs), type: "transfer.reversed" });

/** A top-up that was paid through Checkout is listed twice, and the first time is the right one. */
export async function* listTopUps(stripe: Stripe, sinceMs: number): AsyncIterable<Owned<PastTopUp>> {
  for await (const session of stripe.checkout.sessions.list(since(sinceMs))) {
    const identity = identify(session);
    if (identity)
      yield { ...identity, automatic: false, amountMicros: fromCents(session.amount_subtotal ?? 0) };
  }
  for await (const intent of stripe.paymentIntents.list(since(sinceMs))) {
    const identity = identify(intent);
    const amountMicros = fromCents(intent.amount) - (readIntentTaxMicros(intent) ?? 0);
    if (identity) yield { ...identity, automatic: true, amountMicros };
  }
}

export const listEvents = (stripe: Stripe, sinceMs: number): AsyncIterable<Stripe.Event> =>
  stripe.events.list(since(sinceMs));

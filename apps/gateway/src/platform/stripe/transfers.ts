import type Stripe from "stripe";
import { CURRENCY, capstanMetadata, isDefiniteRefusal, toCents } from "./client.ts";

export type TransferCommand = { type: "transfer"; id: string; amountMicros: number; destination: string };

/** The certain outcome of a transfer. A payout stays pending until there is one. */
export type TransferUpdate = { status: "paid"; transfer: string } | { status: "failed"; reason: string };

/** A payout that Stripe has made. `id` is the payout's, and `transfer` is Stripe's own id. */
export interface PastTransfer {
  id: string;
  transfer: string;
  amountMicros: number;
  createdMs: number;
}

/** Records what Stripe reports of transfers. An organization's `Account` implements this. */
export interface TransferRecorder {
  recordTransfer(payoutId: string, update: TransferUpdate): Promise<void>;
}

/** Returns the outcome of a payout for which Stripe has made a transfer, and otherwise undefined. */
export async function findTransfer(stripe: Stripe, payoutId: string): Promise<TransferUpdate | undefined> {
  const [found] = (await stripe.transfers.list({ transfer_group: payoutId, limit: 1 })).data;
  return found && { status: "paid", transfer: found.id };
}

export async function sendTransfer(
  stripe: Stripe,
  organizationId: string,
  command: TransferCommand,
): Promise<TransferUpdate> {
  const { id, amountMicros, destination } = command;
  const earlier = await findTransfer(stripe, id);
  if (earlier) return earlier;
  try {
    const amount = toCents(amountMicros);
    const created = await stripe.transfers.create(
      {
        amount,
        currency: CURRENCY,
        destination,
        transfer_group: id,
        metadata: capstanMetadata(organizationId, id),
      },
      { idempotencyKey: id },
    );
    return { status: "paid", transfer: created.id };
  } catch (error) {
    if (!isDefiniteRefusal(error)) throw error;
    const reason =
      error.code === "balance_insufficient"
        ? "The platform's Stripe balance is too low at present. Try again later, or tell its operator."
        : `Stripe refused the transfer: ${error.message}`;
    return { status: "failed", reason };
  }
}

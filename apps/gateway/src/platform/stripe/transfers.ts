import type { Payout } from "@capstan/protocol";
import Stripe from "stripe";
import { logWarning } from "../log.ts";
import { CURRENCY, capstanMetadata, fromCents, isDefiniteRefusal, stripeMessage, toCents } from "./client.ts";

/** A search for reversals reads this many of an account's latest transfers. */
const CHECKED_TRANSFERS = 100;

export type TransferCommand = { type: "transfer"; id: string; amountMicros: number; destination: string };

/** What is known of a payout's transfer. A payout stays pending until its outcome is certain. */
export type TransferUpdate =
  /** `reversedMicros` is the total that has been taken back so far. */
  | { status: "paid"; transfer: string; reversedMicros?: number }
  | { status: "failed"; reason: string }
  /** The transfer is about to be sent. From then on, only Stripe can say whether it was made. */
  | { status: "sending" }
  /** Stripe will not say whether the transfer was made. */
  | { status: "blocked"; reason: string };

/** A payout that Stripe has made. `id` is the payout's, and `transfer` is Stripe's own id. */
export interface PastTransfer {
  id: string;
  transfer: string;
  amountMicros: number;
  reversedMicros?: number;
  createdMs: number;
}

/** Records what Stripe reports of transfers. An organization's `Account` implements this. */
export interface TransferRecorder {
  /** Returns the status that the payout then has. */
  recordTransfer(payoutId: string, update: TransferUpdate): Promise<Payout["status"]>;
}

const KEY_REFUSED = "Stripe does not let this gateway's key make transfers. Tell its operator.";

export const readTransfer = ({ id, amount_reversed }: Stripe.Transfer): TransferUpdate => ({
  status: "paid",
  transfer: id,
  reversedMicros: fromCents(amount_reversed),
});

/** Returns the outcome of a payout for which Stripe has made a transfer, and otherwise undefined. */
export async function findTransfer(stripe: Stripe, payoutId: string): Promise<TransferUpdate | undefined> {
  const [found] = (await stripe.transfers.list({ transfer_group: payoutId, limit: 1 })).data;
  return found && readTransfer(found);
}

const isKeyRefused = (error: unknown): boolean =>
  error instanceof Stripe.errors.StripePermissionError ||
  error instanceof Stripe.errors.StripeAuthenticationError;

/** Stripe gives the same code whether the balance in dollars is too low or does not exist. Waiting cures only the first. */
async function explainLowBalance(stripe: Stripe): Promise<string> {
  const balance = await stripe.balance.retrieve().catch(() => undefined);
  return balance?.available.every(({ currency }) => currency !== CURRENCY)
    ? "The platform has no Stripe balance in US dollars, so it cannot pay through Stripe. Tell its operator."
    : "The platform's Stripe balance is too low at present. Try again later, or tell its operator.";
}

async function createTransfer(
  stripe: Stripe,
  organizationId: string,
  { id, amountMicros, destination }: TransferCommand,
): Promise<TransferUpdate> {
  const metadata = capstanMetadata(organizationId, id);
  const params = {
    amount: toCents(amountMicros),
    currency: CURRENCY,
    destination,
    transfer_group: id,
    metadata,
  };
  try {
    return readTransfer(await stripe.transfers.create(params, { idempotencyKey: id }));
  } catch (error) {
    if (isKeyRefused(error)) return { status: "failed", reason: KEY_REFUSED };
    if (!isDefiniteRefusal(error)) throw error;
    const reason =
      error.code === "balance_insufficient"
        ? await explainLowBalance(stripe)
        : `Stripe refused the transfer: ${stripeMessage(error)}`;
    return { status: "failed", reason };
  }
}

/** Makes a payout's transfer, unless an earlier try did. Throws if the outcome is uncertain, so that it is tried again. */
export async function sendTransfer(
  stripe: Stripe,
  organizationId: string,
  command: TransferCommand,
  account: TransferRecorder,
): Promise<void> {
  const { id } = command;
  let update = await findTransfer(stripe, id).catch((error): TransferUpdate => {
    if (isKeyRefused(error)) return { status: "blocked", reason: KEY_REFUSED };
    throw error;
  });
  if (!update) {
    if ((await account.recordTransfer(id, { status: "sending" })) !== "pending") return;
    update = await createTransfer(stripe, organizationId, command);
  }
  if ("reason" in update)
    logWarning("transfer_refused", { organization: organizationId, payout: id, reason: update.reason });
  if ((await account.recordTransfer(id, update)) === "pending") throw new Error(KEY_REFUSED);
}

/** Records the reversals of an account's latest transfers, in case their events were lost. */
export async function recordReversals(
  stripe: Stripe,
  destination: string,
  account: TransferRecorder,
): Promise<void> {
  const { data } = await stripe.transfers.list({ destination, limit: CHECKED_TRANSFERS });
  for (const transfer of data) {
    const payoutId = transfer.metadata.capstan_id;
    if (payoutId && transfer.amount_reversed > 0)
      await account.recordTransfer(payoutId, readTransfer(transfer));
  }
}

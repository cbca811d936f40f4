import type Stripe from "stripe";
import { type ApprovalCommand, type CheckoutRecorder, startApproval } from "./checkout.ts";
import { type CheckCommand, type CheckRecorder, checkTopUp } from "./checks.ts";
import { withoutSecrets } from "./client.ts";
import { type ClawbackCheck, checkClawback } from "./disputes.ts";
import { type ChargeCommand, chargeSavedMethod, type DetachCommand, detachMethod } from "./saved-methods.ts";
import { sendTransfer, type TransferCommand } from "./transfers.ts";

type PaymentCommand = ChargeCommand | ApprovalCommand | DetachCommand | CheckCommand;

/**
 * Work for Stripe, such as moving money. The outbox repeats it until Stripe's answer is certain. Stripe remembers an
 * idempotency key for only a day, so each try first looks for an earlier success.
 */
export type StripeCommand = ClawbackCheck | TransferCommand | PaymentCommand;

/**
 * Runs a command and records its outcome.
 * Throws if the outcome is uncertain, so that the outbox tries again.
 */
export async function runStripeCommand(
  stripe: Stripe,
  organizationId: string,
  command: StripeCommand,
  account: CheckRecorder & CheckoutRecorder,
): Promise<void> {
  try {
    if (command.type === "check") return await checkTopUp(stripe, command, account);
    if (command.type === "approval") return await startApproval(stripe, organizationId, command, account);
    if (command.type === "detach") return await detachMethod(stripe, command);
    if (command.type === "check_clawback") return await checkClawback(stripe, command, account);
    if (command.type === "transfer") await sendTransfer(stripe, organizationId, command, account);
    else await account.recordPayment(command.id, await chargeSavedMethod(stripe, organizationId, command));
  } catch (error) {
    throw withoutSecrets(error);
  }
}

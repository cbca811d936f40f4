import { costMicros, TOKENS_PER_UNIT } from "@capstan/catalog";
import { scaleMicros, type Tokens } from "@capstan/protocol";
import type { Charge, JobIn } from "./job.ts";

/**
 * Computes what a job costs at its provider's asking price. Text is charged by `tokens`, and other kinds by
 * the quantity ordered. A job that ran on the buyer's own agent is free, except to a customer with prices of its own.
 */
export function computeCharge(
  { order, state: { lease } }: JobIn<"running">,
  tokens: Tokens | undefined,
  { organizationId, settings }: { organizationId: string; settings: { feeShare: number } },
): Charge {
  const { provider } = lease.holder;
  const quantities = tokens
    ? {
        quantity: tokens.output_tokens / TOKENS_PER_UNIT,
        inputQuantity: tokens.input_tokens / TOKENS_PER_UNIT,
      }
    : order;
  const chargeMicros = provider === organizationId ? 0 : costMicros(lease.ask, quantities);
  const money = {
    provider,
    chargeMicros,
    feeMicros: scaleMicros(chargeMicros, settings.feeShare),
    ...(order.customerPrice && { customerChargeMicros: costMicros(order.customerPrice, quantities) }),
  };
  if (!tokens) return { ...money, quantity: order.quantity, amounts: order.amounts };
  const total = tokens.input_tokens + tokens.output_tokens;
  return { ...money, quantity: total / TOKENS_PER_UNIT, amounts: { tokens: total }, tokens };
}

import { formatMicros, type Refusal } from "@capstan/protocol";
import type { Caller } from "./caller.ts";
import { balances } from "./ledger.ts";
import { billing } from "./payments/billing.ts";
import type { Scope } from "./scope.ts";

function shortfall(scope: Scope, holdMicros: number): string | undefined {
  const { available } = balances(scope);
  if (billing.read(scope).openDisputes.length > 0)
    return "A payment is being disputed, and no job can start until that is settled.";
  if (available < 0)
    return `A payment was taken back, which leaves ${formatMicros(-available)} owing. Add credit.`;
  if (holdMicros <= available) return undefined;
  return `This job can cost up to ${formatMicros(holdMicros)}, and ${formatMicros(available)} is available. Add credit, or wait for jobs under way to end.`;
}

/** Why the organization cannot pay for a job, if it cannot. A customer is not told its business. */
export function insolvency(scope: Scope, { customer }: Caller, holdMicros: number): Refusal | undefined {
  const message = shortfall(scope, holdMicros);
  if (message === undefined) return undefined;
  const vague =
    "The organization that issued this key has too little credit for this job. Ask it to add some.";
  return { code: "insufficient_quota", message: customer ? vague : message };
}

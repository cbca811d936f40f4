import { type CustomerChanges, type Policy, toMicros } from "@capstan/protocol";
import { normalizePricing } from "../limits/pricing.ts";
import type { CustomerRecord } from "./customer-store.ts";

/** Returns the customer with the fields that `changes` names replaced. */
export function applyChanges(customer: CustomerRecord, changes: CustomerChanges): CustomerRecord {
  const { policy, pricing, low_balance_usd, merge, name, paused, prepaid, metadata } = changes;
  return {
    ...customer,
    ...(name !== undefined && { name }),
    ...(policy && { policy: merge ? { ...customer.policy, ...policy } : policy }),
    ...(pricing !== undefined && { pricing: normalizePricing(pricing) }),
    ...(paused !== undefined && { paused }),
    ...(prepaid !== undefined && { prepaid }),
    ...(low_balance_usd !== undefined && { lowBalanceMicros: toMicros(low_balance_usd) }),
    ...(metadata && { metadata }),
  };
}

/** Warns of the fields that a policy lost only because the request left them out. */
export function describeLostFields(before: Policy, after: Policy): string[] {
  const lost = Object.entries(before)
    .filter(([field, value]) => !(field in after) && !(Array.isArray(value) && value.length === 0))
    .map(([field]) => `\`${field}\``);
  if (lost.length === 0) return [];
  return [
    `The customer's policy lost ${lost.join(", ")}, which this request left out. To keep what a request leaves out, send \`merge: true\`.`,
  ];
}

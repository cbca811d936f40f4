import { type UsageRecord, usageIdOf } from "../db/usage.ts";
import { chargeOf, type EndedJob } from "./job.ts";
import type { Scope } from "./scope.ts";

export function usageOf(scope: Scope, job: EndedJob): UsageRecord {
  const sale = chargeOf(job);
  return {
    id: usageIdOf(job.id),
    jobId: job.id,
    organizationId: scope.organizationId,
    keyId: job.keyId,
    customerId: job.customer?.id ?? null,
    externalCustomerId: job.customer?.externalId ?? null,
    providerId: sale?.provider ?? null,
    model: job.order.model,
    status: job.state.status,
    quantity: sale?.quantity ?? 0,
    inputTokens: sale?.tokens?.input_tokens ?? null,
    outputTokens: sale?.tokens?.output_tokens ?? null,
    unit: job.order.unit,
    costMicros: sale?.chargeMicros ?? 0,
    feeMicros: sale?.feeMicros ?? 0,
    metadata: job.order.metadata,
    createdMs: job.createdMs,
    startedMs: job.startedMs,
    endedMs: job.state.endedMs,
  };
}

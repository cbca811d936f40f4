import { type EndedJob, findCharge } from "../../jobs/job.ts";
import { customerChargeMicros } from "../../jobs/resale.ts";
import { toUsageId, type UsageRecord } from "../../platform/postgres/usage.ts";
import type { Scope } from "../scope.ts";

/** Builds the usage row that Postgres keeps for an ended job. */
export function toUsageRecord(scope: Scope, job: EndedJob): UsageRecord {
  const sale = findCharge(job);
  return {
    id: toUsageId(job.id),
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
    marginMicros: customerChargeMicros(sale) - (sale?.chargeMicros ?? 0),
    prepaid: job.prepaid,
    metadata: job.order.metadata,
    createdMs: job.createdMs,
    startedMs: job.startedMs,
    endedMs: job.state.endedMs,
  };
}

// What is kept past the retention is stored for good, so it has bounds of its own, even where storage has no quota.
import { CapstanError, LIMITS } from "@capstan/protocol";
import type { CustomerRef } from "../../jobs/job.ts";
import type { Order } from "../../jobs/order.ts";
import { numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { Table } from "../../platform/durable/table.ts";
import type { Scope } from "../scope.ts";
import type { Rule } from "./policy.ts";
import { formatSize, readStorageUse } from "./storage.ts";

type Keep = NonNullable<Order["keep"]>;

interface Kept {
  jobs: number;
  bytes: number;
}

const toBytes = (gigabytes: number): number => Math.round(gigabytes * 1e9);

/** The running totals of the organization, and of each customer that keeps anything. */
const keptTable = new Table("kept", { subject: textColumn, jobs: numberColumn, bytes: numberColumn });

const readKept = ({ db }: Scope, subject: string): Kept =>
  keptTable.first(db, ["jobs", "bytes"], "WHERE subject = ?", subject) ?? { jobs: 0, bytes: 0 };

/** Counts a change in how much of one job is kept. Null stands for a job that does not count. */
export function countKept(
  scope: Scope,
  customer: CustomerRef | null,
  beforeBytes: number | null,
  afterBytes: number | null,
): void {
  if (beforeBytes === afterBytes) return;
  for (const subject of [scope.organizationId, ...(customer ? [customer.id] : [])]) {
    const kept = readKept(scope, subject);
    const jobs = kept.jobs + Number(afterBytes !== null) - Number(beforeBytes !== null);
    const bytes = kept.bytes + (afterBytes ?? 0) - (beforeBytes ?? 0);
    if (jobs > 0) keptTable.replace(scope.db, { subject, jobs, bytes });
    else keptTable.delete(scope.db, "WHERE subject = ?", subject);
  }
}

/** Returns the most that the organization may keep, and how it could keep more. */
function readAllowance(scope: Scope): Kept & { advice: string } {
  const { quota_bytes, custom_quota } = readStorageUse(scope);
  const bytes = quota_bytes ?? toBytes(LIMITS.keptGbWithoutQuota);
  if (custom_quota || scope.isFunded())
    return { jobs: LIMITS.keptGenerations, bytes, advice: "ask the operator for a larger storage quota" };
  return {
    jobs: LIMITS.unfundedKeptGenerations,
    bytes: Math.min(bytes, toBytes(LIMITS.unfundedKeptGb)),
    advice: "add credit, or ask the operator for a storage quota of its own",
  };
}

const hasRoom = (kept: Kept, most: Kept, neededBytes: number): boolean =>
  kept.jobs < most.jobs && kept.bytes + Math.max(1, neededBytes) <= most.bytes;

const describeKept = (kept: Kept, most: Kept): string =>
  kept.jobs < most.jobs
    ? `${formatSize(kept.bytes)} of the ${formatSize(most.bytes)} that it may`
    : `${kept.jobs} generations, and may keep ${most.jobs}`;

/** Says why one more job cannot be kept, if it cannot. A customer's job is told none of the organization's figures. */
export function findKeepRefusal(
  scope: Scope,
  customer: CustomerRef | null,
  { customerBytes = Infinity }: Keep,
  neededBytes: number,
): string | undefined {
  const need = neededBytes > 0 ? `, and this needs ${formatSize(neededBytes)}` : "";
  if (customer) {
    const kept = readKept(scope, customer.id);
    const most = { jobs: LIMITS.keptGenerationsPerCustomer, bytes: customerBytes };
    if (!hasRoom(kept, most, neededBytes))
      return `This customer keeps ${describeKept(kept, most)}${need}. Delete some kept generations, or let them go.`;
  }
  const [kept, most] = [readKept(scope, scope.organizationId), readAllowance(scope)];
  if (hasRoom(kept, most, neededBytes)) return undefined;
  return customer
    ? "This customer's organization has no room to keep more generations."
    : `This organization keeps ${describeKept(kept, most)}${need}. Delete some kept generations, let them go, or ${most.advice}.`;
}

/**
 * Returns the terms on which a job is kept, or throws. `isCustomersOwn` tells a request with a customer's key or token
 * from one that the organization makes for that customer.
 */
export function requireKeepTerms(rules: Rule[], isCustomersOwn: boolean): Keep {
  const caps = rules.flatMap(({ policy }) => policy.max_kept_gb ?? []);
  if (caps.length > 0) return { customerBytes: toBytes(Math.min(...caps)) };
  if (!isCustomersOwn) return {};
  const message =
    "This customer may not keep generations. Whoever issued its key can allow that with `max_kept_gb`.";
  throw new CapstanError("forbidden", message, { param: "keep" });
}

export function requireKeepRoom(
  scope: Scope,
  customer: CustomerRef | null,
  keep: Keep,
  neededBytes: number,
): void {
  const refusal = findKeepRefusal(scope, customer, keep, neededBytes);
  if (refusal) throw new CapstanError("storage_full", refusal, { param: "keep" });
}

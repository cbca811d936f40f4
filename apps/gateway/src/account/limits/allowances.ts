import { CapstanError } from "@capstan/protocol";
import type { CustomerRef } from "../../jobs/job.ts";
import { numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { Table } from "../../platform/durable/table.ts";
import { DAY_MS } from "../../platform/time.ts";
import type { Scope } from "../scope.ts";

/** Bounds something that costs the operator money and the organization none. It refills steadily over `periodMs`. */
interface Allowance {
  subject: string;
  count: number;
  periodMs: number;
}

/** An allowance is full again at its row's `due_ms`. */
const allowanceTable = new Table("allowances", { subject: textColumn, dueMs: numberColumn });

const readDueMs = ({ db, nowMs }: Scope, { subject }: Allowance): number =>
  Math.max(nowMs, allowanceTable.first(db, ["dueMs"], "WHERE subject = ?", subject)?.dueMs ?? 0);

const refillMs = ({ count, periodMs }: Allowance): number => Math.max(1, Math.floor(periodMs / count));

/** Returns how long it is until the allowance has one left, which is 0 or less if it has one now. */
const secondsUntilRoom = (scope: Scope, allowance: Allowance): number =>
  Math.ceil((readDueMs(scope, allowance) - (allowance.count - 1) * refillMs(allowance) - scope.nowMs) / 1000);

function spend(scope: Scope, allowance: Allowance, count: 1 | -1): void {
  const dueMs = readDueMs(scope, allowance) + count * refillMs(allowance);
  if (dueMs > scope.nowMs) allowanceTable.replace(scope.db, { subject: allowance.subject, dueMs });
  else allowanceTable.delete(scope.db, "WHERE subject = ?", allowance.subject);
}

function findUnfundedJobs(scope: Scope): Allowance | undefined {
  const count = scope.settings.unfundedJobsPerDay;
  return count === undefined || scope.isFunded()
    ? undefined
    : { subject: "unfunded jobs", count, periodMs: DAY_MS };
}

/** Refuses a job or an upload if its organization has no money, and has used up what the operator allows it. */
export function checkUnfundedJobs(scope: Scope, customer: CustomerRef | null): void {
  const allowance = findUnfundedJobs(scope);
  if (!allowance) return;
  const waitSeconds = allowance.count === 0 ? Infinity : secondsUntilRoom(scope, allowance);
  if (waitSeconds <= 0) return;
  const wait = waitSeconds === Infinity ? "" : `, or try again in ${waitSeconds} s`;
  const message = customer
    ? "The organization that issued this key has too little credit for this. Ask it to add some."
    : `An organization with no credit and no earnings may send ${allowance.count} jobs and files a day, even for its own GPUs. Add credit on the dashboard's Billing page${wait}.`;
  throw new CapstanError("insufficient_quota", message);
}

export function countUnfundedJob(scope: Scope): void {
  const allowance = findUnfundedJobs(scope);
  if (allowance) spend(scope, allowance, 1);
}

/**
 * A prompt that Llama Guard refuses is charged nothing, so screenings that lead to no job are limited. An
 * organization's customers also share one allowance, so that creating new customers cannot evade the limit.
 */
const SCREENINGS = { count: 60, periodMs: 5 * 60_000 };
const SCREENINGS_OF_ALL_CUSTOMERS = { count: 240, periodMs: 5 * 60_000 };

const listScreenings = (customer: CustomerRef | null): Allowance[] =>
  customer
    ? [
        { subject: `screenings of ${customer.id}`, ...SCREENINGS },
        { subject: "screenings of customers", ...SCREENINGS_OF_ALL_CUSTOMERS },
      ]
    : [{ subject: "screenings", ...SCREENINGS }];

/** Counts a call to Llama Guard that is about to be made, or refuses it. */
export function countScreening(scope: Scope, customer: CustomerRef | null): void {
  for (const allowance of listScreenings(customer)) {
    const retryAfterSeconds = secondsUntilRoom(scope, allowance);
    if (retryAfterSeconds > 0) {
      const message = `Too many prompts were refused by the content check, or are in it now. Nothing was charged; try again in ${retryAfterSeconds} s.`;
      throw new CapstanError("rate_limited", message, { retryAfterSeconds });
    }
    spend(scope, allowance, 1);
  }
}

/** Takes back the count of a screening that has led to a job. */
export function forgiveScreening(scope: Scope, customer: CustomerRef | null): void {
  for (const allowance of listScreenings(customer)) spend(scope, allowance, -1);
}

// A provider's side of a hold. A held earning stays pending, so it can be neither paid out nor converted.
import { EarningHold, type PageQuery, toUsd } from "@capstan/protocol";
import {
  booleanColumn,
  enumColumn,
  numberColumn,
  textColumn,
  withDefault,
} from "../../platform/durable/columns.ts";
import { takeDue } from "../../platform/durable/deadlines.ts";
import { queryNumber, Table } from "../../platform/durable/table.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import { DAY_MS, isoTime } from "../../platform/time.ts";
import type { HoldMessage } from "../messages.ts";
import { hasEntry, postEntry, readBalances } from "../money/ledger.ts";
import type { Scope } from "../scope.ts";
import { maturingTable } from "./maturing.ts";

/** A hold that has ended is remembered this long, so that a late copy of an earlier message cannot bring it back. */
const ENDED_KEPT_MS = 2 * DAY_MS;

const HOLD_DESCRIPTIONS: Record<EarningHold["reason"], string> = {
  report: "Its buyer reported the output",
  dispute: "The payment for it is disputed",
  fraud_warning: "The payment for it may be fraudulent",
};

/** A job has at most two holds: one for its report, and one for its payment. */
const holdTable = new Table("earning_holds", {
  seq: withDefault(numberColumn),
  jobId: textColumn,
  forReport: booleanColumn,
  reason: enumColumn(EarningHold.shape.reason),
  amountMicros: numberColumn,
  revision: numberColumn,
  active: booleanColumn,
  /** An active hold ends at this time, and one that has ended is forgotten. */
  dueMs: numberColumn,
});

/** Returns how much of an earning is pending, after moving back what has matured and is still in the account. */
function makePending(scope: Scope, { jobId, buyer, earnedMicros, reason }: HoldMessage): number {
  const { db, nowMs } = scope;
  const pending = maturingTable.first(db, ["amountMicros"], "WHERE job_id = ?", jobId);
  if (pending) return pending.amountMicros;
  const amountMicros = Math.min(earnedMicros, readBalances(scope).earnings_available);
  if (amountMicros <= 0 || hasEntry(scope, "reversals", jobId)) return 0;
  maturingTable.insert(db, {
    jobId,
    amountMicros,
    dueMs: nowMs,
    buyer,
    uninspected: false,
    unheldDueMs: null,
  });
  postEntry(scope, "earning_held", amountMicros, { jobId, row: jobId, reason: HOLD_DESCRIPTIONS[reason] });
  return amountMicros;
}

/** Starts, changes or ends a hold. A repeat, or a message older than the last, changes nothing. */
export function receiveHold(scope: Scope, message: HoldMessage): void {
  const { db, nowMs } = scope;
  const { jobId, reason, untilMs, revision } = message;
  const forReport = reason === "report";
  const clause = "WHERE job_id = ? AND for_report = ?";
  const earlier = holdTable.first(db, ["revision"], clause, jobId, Number(forReport));
  if (earlier && earlier.revision >= revision) return;

  const amountMicros = untilMs > nowMs ? makePending(scope, message) : 0;
  const active = amountMicros > 0;
  const dueMs = active ? untilMs : nowMs + ENDED_KEPT_MS;
  holdTable.replace(db, { jobId, forReport, reason, amountMicros, revision, active, dueMs });
  const heldUntilMs = queryNumber(
    db,
    "SELECT max(due_ms) FROM earning_holds WHERE job_id = ? AND +active",
    jobId,
  );
  db.run(
    `UPDATE maturing SET unheld_due_ms = coalesce(unheld_due_ms, due_ms), due_ms = max(coalesce(unheld_due_ms, due_ms), ?)
     WHERE job_id = ?`,
    heldUntilMs ?? 0,
    jobId,
  );
}

/** Ends the holds of an earning that has been taken back. */
export function endHolds({ db, nowMs }: Scope, jobId: string): void {
  holdTable.update(db, { active: false, dueMs: nowMs + ENDED_KEPT_MS }, "WHERE job_id = ?", jobId);
}

export function removeLapsedHolds(scope: Scope): void {
  takeDue(scope, "earning_holds", "seq");
}

export const readHoldPage = ({ db }: Scope, query: PageQuery): Page<EarningHold> =>
  mapPage(holdTable.page(db, ["jobId", "reason", "amountMicros", "dueMs"], query, { active: 1 }), (hold) => ({
    object: "earning_hold",
    generation_id: hold.jobId,
    reason: hold.reason,
    amount_usd: toUsd(hold.amountMicros),
    held_until: isoTime(hold.dueMs),
  }));

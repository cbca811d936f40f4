// A clawback is a refund or a dispute that takes back a top-up, or a warning that a dispute may come.
import { CapstanError, type Dispute, type PageQuery } from "@capstan/protocol";
import { audit } from "../../platform/durable/audit.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import type { DisputeRecord } from "../../platform/postgres/disputes.ts";
import type { Clawback } from "../../platform/stripe/updates.ts";
import { DAY_MS } from "../../platform/time.ts";
import { authenticate } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import { billing, notifyIfBalanceLow } from "../money/billing-state.ts";
import { postEntry, readBalances } from "../money/ledger.ts";
import { notifyEvent } from "../notifications.ts";
import { requireTopUp, type TopUpRecord, topUps } from "../payments/top-ups.ts";
import type { Scope } from "../scope.ts";
import { scheduleCheck } from "./checks.ts";
import {
  type ClawbackRecord,
  findClawback,
  isOpen,
  listClawbacksOf,
  presentDispute,
  readDisputePage,
  readFunds,
  saveClawback,
  stageRank,
  taxWithin,
  toRecord,
} from "./clawback-store.ts";
import { holdEarningsPaidBy } from "./payment-holds.ts";

/** A warning that no dispute has followed ends after this long. */
const WARNING_MS = 30 * DAY_MS;
/** An open dispute holds providers' earnings for at most this long. Stripe closes an inquiry after 120 days. */
const DISPUTE_HOLD_MS = 180 * DAY_MS;
/** After a loss that leaves the buyer in debt, the operator has this long to refund its jobs. */
const AFTER_LOSS_MS = 7 * DAY_MS;

const grossMicros = ({ amountMicros, taxMicros = 0 }: TopUpRecord): number => amountMicros + taxMicros;

/** Returns the record as an update leaves it. An update that is older than the record changes nothing. */
function advance(record: ClawbackRecord, update: Clawback, nowMs: number): ClawbackRecord {
  const funds = readFunds(update);
  if ((funds.movements - record.movements || stageRank(update) - stageRank(record)) <= 0) return record;
  const { stage, amountMicros, reason } = update;
  // The operator released an inquiry, and has not decided about the chargeback that it became.
  const released = record.released && funds.withdrawnMicros <= record.withdrawnMicros;
  return { ...record, ...funds, stage, amountMicros, reason, released, changedMs: nowMs };
}

/** Brings the ledger into line with what Stripe has given back. Nothing is taken from a top-up that gave no credit. */
function postReturn(scope: Scope, record: ClawbackRecord): ClawbackRecord {
  const topUp = requireTopUp(scope, record.topUpId);
  const postedMicros = topUp.status === "succeeded" ? record.withdrawnMicros : 0;
  const changeMicros = postedMicros - record.postedMicros;
  if (changeMicros === 0) return record;

  const returnedMicros = topUp.returnedMicros + changeMicros;
  // The tax is worked out on the running total, so that partial refunds add up to exactly the tax that was paid.
  const taxMicros = taxWithin(topUp, returnedMicros) - taxWithin(topUp, topUp.returnedMicros);
  const creditMicros = changeMicros - taxMicros;
  const subject = { reason: `${record.kind} of top-up ${topUp.id}`, row: topUp.id };
  postEntry(scope, changeMicros > 0 ? "clawback" : "clawback_undone", Math.abs(creditMicros), subject);
  postEntry(scope, changeMicros > 0 ? "tax_returned" : "tax_return_undone", Math.abs(taxMicros), subject);
  topUps.save(scope, { ...topUp, returnedMicros });
  if (changeMicros > 0) {
    notifyIfBalanceLow(scope, creditMicros);
    // Charging the same card to refill the balance would invite another dispute.
    billing.update(scope, { autoTopUpPaused: "A payment was refunded or disputed." });
  }
  return { ...record, postedMicros };
}

/** Returns the credit that an open dispute could still take. */
function creditAtRisk(topUp: TopUpRecord, { amountMicros, withdrawnMicros }: ClawbackRecord): number {
  if (topUp.status !== "succeeded") return 0;
  const unreturnedMicros = Math.max(amountMicros, grossMicros(topUp)) - topUp.returnedMicros;
  const micros = Math.max(0, Math.min(amountMicros - withdrawnMicros, unreturnedMicros));
  return micros - taxWithin(topUp, micros);
}

/** Works out what a dispute or warning holds. A warning ends here once its payment is disputed or wholly refunded. */
function withHolds(
  scope: Scope,
  topUp: TopUpRecord,
  record: ClawbackRecord,
  isDisputed: boolean,
): ClawbackRecord {
  const isWarning = record.kind === "Warning";
  const isRefunded = !isDisputed && topUp.returnedMicros >= grossMicros(topUp);
  const lastMs = record.createdMs + (isWarning ? WARNING_MS : DISPUTE_HOLD_MS);
  const ends = isWarning && isOpen(record) && (isDisputed || isRefunded || lastMs <= scope.nowMs);
  const after: ClawbackRecord = ends ? { ...record, stage: "dropped", changedMs: scope.nowMs } : record;
  if (after.released) return { ...after, heldMicros: 0, holdsEarningsUntilMs: 0 };
  if (isOpen(after))
    return { ...after, heldMicros: creditAtRisk(topUp, after), holdsEarningsUntilMs: lastMs };

  const { available, held } = readBalances(scope);
  const isLost = isWarning ? isRefunded : after.stage !== "undone" && after.postedMicros > 0;
  const untilMs = after.changedMs + AFTER_LOSS_MS;
  const holds = isLost && available + held < 0 && untilMs > scope.nowMs;
  return { ...after, heldMicros: 0, holdsEarningsUntilMs: holds ? untilMs : 0 };
}

/** Stores the totals that admitting a job needs, so that it reads no dispute. */
function totalOpenDisputes(scope: Scope, changed: ClawbackRecord[]): void {
  const ids = new Set([...billing.read(scope).openDisputes, ...changed.map(({ id }) => id)]);
  const open = [...ids]
    .flatMap((id) => findClawback(scope, id) ?? [])
    .filter((record) => isOpen(record) && (!record.released || record.postedMicros > 0));
  billing.update(scope, {
    openDisputes: open.map(({ id }) => id),
    disputeHeldMicros: open.reduce((sum, { heldMicros }) => sum + heldMicros, 0),
    disputeTakenMicros: open.reduce((sum, { postedMicros }) => sum + postedMicros, 0),
  });
}

function announce(scope: Scope, before: ClawbackRecord | undefined, after: ClawbackRecord): void {
  const [was, dispute] = [before && presentDispute(scope, before), presentDispute(scope, after)];
  if (JSON.stringify(was) === JSON.stringify(dispute)) return;
  scope.outbox.add("disputes", { dispute, atMs: scope.nowMs });
  // A record of an earlier release gains its details without anything having happened.
  if (before?.topUpId === "" && before.stage === after.stage && before.postedMicros === after.postedMicros)
    return;
  if (!was) notifyEvent(scope, "dispute.opened", dispute);
  if (!isOpen(after) && was?.status !== dispute.status) notifyEvent(scope, "dispute.closed", dispute);
  else if (was) notifyEvent(scope, "dispute.updated", dispute);
}

/** Saves a changed clawback, and applies all that follows for its top-up: money, holds and notifications. */
function settle(scope: Scope, before: ClawbackRecord | undefined, changed: ClawbackRecord): void {
  saveClawback(scope, postReturn(scope, changed));
  const topUp = requireTopUp(scope, changed.topUpId);
  const disputes = listClawbacksOf(scope, topUp.id).filter(({ kind }) => kind !== "Refund");
  if (disputes.length === 0) return;
  const isDisputed = disputes.some(({ kind }) => kind === "Dispute");
  const settled = disputes.map((record) => {
    const after = saveClawback(scope, withHolds(scope, topUp, record, isDisputed));
    announce(scope, record.id === changed.id ? before : record, after);
    return after;
  });
  totalOpenDisputes(scope, settled);
  holdEarningsPaidBy(scope, topUp, settled);
}

function requireDispute(scope: Scope, id: string): ClawbackRecord {
  const record = findClawback(scope, id);
  if (!record || record.kind === "Refund") throw new CapstanError("not_found", "There is no such dispute.");
  return record;
}

export const clawbackOperations = {
  /**
   * Applies Stripe's report of a refund, a dispute or a warning. The balance may go below zero.
   * Jobs that are under way keep their holds.
   */
  recordClawback(scope: Scope, topUpId: string, update: Clawback): void {
    const { nowMs } = scope;
    const before = findClawback(scope, update.id);
    const after = before ? advance({ ...before, topUpId }, update, nowMs) : toRecord(update, topUpId, nowMs);
    settle(scope, before, after);
    // A Worker of an earlier release reports a dispute without its balance transactions, so they are asked for at once.
    if (update.kind === "Dispute" && !update.funds) scheduleCheck(scope, after, nowMs);
    else if (after.changedMs === nowMs) scheduleCheck(scope, after);
    if (after.stage !== before?.stage)
      scope.log(`clawback_${after.stage}`, { top_up: topUpId, clawback: update.id });
  },

  /** Ends the holds of a dispute or a warning, on the operator's word. Money that Stripe has taken stays taken. */
  releaseDispute(scope: Scope, id: string): DisputeRecord {
    const record = requireDispute(scope, id);
    if (!record.topUpId)
      throw new CapstanError("conflict", `Stripe has not yet answered about ${id}. Try again later.`);
    if (!record.released) {
      settle(scope, record, { ...record, released: true });
      audit(scope, "operator", "dispute.released", id, {});
    }
    return { dispute: presentDispute(scope, requireDispute(scope, id)), atMs: scope.nowMs };
  },

  listDisputes(scope: Scope, caller: KeyHash, query: PageQuery): Page<Dispute> {
    authenticate(scope, caller);
    return mapPage(readDisputePage(scope, query), (record) => presentDispute(scope, record));
  },
};

import { defineCollection } from "../../platform/durable/collection.ts";
import type { Clawback } from "../../platform/stripe/updates.ts";
import { billing, notifyIfBalanceLow } from "../money/billing-state.ts";
import { postEntry } from "../money/ledger.ts";
import { requireTopUp, topUps } from "../payments/top-ups.ts";
import type { Scope } from "../scope.ts";

/**
 * The stages of a clawback, which is a refund or a dispute that takes back a top-up.
 * A clawback only moves down this list, whatever order its events arrive in.
 * In an `owed` stage the money is out of the balance, and in an `open` stage a dispute is undecided.
 */
const STAGES: Record<Clawback["stage"], { owed: boolean; open: boolean }> = {
  opened: { owed: false, open: true },
  /** An inquiry that ended without becoming a dispute. */
  dropped: { owed: false, open: false },
  withdrawn: { owed: true, open: true },
  /** A refund that was made, or a dispute that was lost. */
  taken: { owed: true, open: false },
  /** A refund that failed, or a dispute that was won. */
  undone: { owed: false, open: false },
};

const clawbacks = defineCollection<Clawback>("clawbacks");

const stageRank = (clawback: Clawback | undefined): number =>
  Object.keys(STAGES).indexOf(clawback?.stage ?? "");

const owedMicros = (clawback: Clawback | undefined): number =>
  clawback && STAGES[clawback.stage].owed ? clawback.amountMicros : 0;

export const clawbackOperations = {
  /**
   * Applies Stripe's report of a refund or dispute. The balance may go below zero, which stops new jobs.
   * Jobs that are under way keep their holds.
   */
  recordClawback(scope: Scope, topUpId: string, update: Clawback): void {
    const topUp = requireTopUp(scope, topUpId);
    const before = clawbacks.find(scope, update.id);
    if (stageRank(update) <= stageRank(before)) return;
    // A change in an exchange rate can make a dispute larger than its payment.
    // The platform bears the difference.
    const after = clawbacks.save(scope, {
      ...update,
      amountMicros: Math.min(update.amountMicros, topUp.amountMicros),
    });

    const changeMicros = owedMicros(after) - owedMicros(before);
    const reason = `${update.kind} of top-up ${topUpId}`;
    postEntry(scope, changeMicros > 0 ? "clawback" : "clawback_undone", Math.abs(changeMicros), { reason });
    topUps.save(scope, { ...topUp, returnedMicros: topUp.returnedMicros + changeMicros });
    if (changeMicros > 0) notifyIfBalanceLow(scope, changeMicros);

    const otherDisputes = billing.read(scope).openDisputes.filter((id) => id !== update.id);
    billing.update(scope, {
      openDisputes: STAGES[after.stage].open ? [...otherDisputes, update.id] : otherDisputes,
      // Automatic top-ups are paused, because charging the same card to refill the balance would invite
      // another dispute.
      ...(changeMicros > 0 && { autoTopUpPaused: "A payment was refunded or disputed." }),
    });
    scope.log(`clawback_${after.stage}`, { top_up: topUpId, clawback: update.id });
  },
};

import { defineCollection } from "../../objects/collection.ts";
import { post } from "../ledger.ts";
import type { Scope } from "../scope.ts";
import { billing, noticeFall } from "./billing.ts";
import { knownTopUp, topUps } from "./top-ups.ts";

/** In the only order that they can follow each other, whatever order their events come in. */
const STAGES = {
  opened: { owed: false, open: true },
  /** An inquiry that ended without becoming a dispute. */
  dropped: { owed: false, open: false },
  withdrawn: { owed: true, open: true },
  /** A refund that was made, or a dispute that was lost. */
  taken: { owed: true, open: false },
  /** A refund that failed, or a dispute that was won. */
  undone: { owed: false, open: false },
};

/** Part of a top-up going back to its payer, by a refund or a dispute. */
export interface Clawback {
  /** Stripe's id of the refund or the dispute. */
  id: string;
  kind: "Refund" | "Dispute";
  stage: keyof typeof STAGES;
  amountMicros: number;
}

const clawbacks = defineCollection<Clawback>("clawbacks");

const rankOf = (clawback: Clawback | undefined): number => Object.keys(STAGES).indexOf(clawback?.stage ?? "");

const owedMicros = (clawback: Clawback | undefined): number =>
  clawback && STAGES[clawback.stage].owed ? clawback.amountMicros : 0;

export const clawbackOperations = {
  /** The balance may go below zero, which stops new jobs. Jobs under way keep their holds. */
  recordClawback(scope: Scope, topUpId: string, news: Clawback): void {
    const topUp = knownTopUp(scope, topUpId);
    const before = clawbacks.find(scope, news.id);
    if (rankOf(news) <= rankOf(before)) return;
    // A change in an exchange rate can make a dispute larger than its payment. The platform bears that.
    const after = clawbacks.save(scope, {
      ...news,
      amountMicros: Math.min(news.amountMicros, topUp.amountMicros),
    });

    const changeMicros = owedMicros(after) - owedMicros(before);
    const reason = `${news.kind} of top-up ${topUpId}`;
    post(scope, changeMicros > 0 ? "clawback" : "clawback_undone", Math.abs(changeMicros), { reason });
    topUps.save(scope, { ...topUp, returnedMicros: topUp.returnedMicros + changeMicros });
    if (changeMicros > 0) noticeFall(scope, changeMicros);

    const others = billing.read(scope).openDisputes.filter((id) => id !== news.id);
    billing.update(scope, {
      openDisputes: STAGES[after.stage].open ? [...others, news.id] : others,
      // Charging the same card again for the hole would only bring the next dispute.
      ...(changeMicros > 0 && { autoTopUpPaused: "A payment was refunded or disputed." }),
    });
    scope.log(`clawback_${after.stage}`, { top_up: topUpId, clawback: news.id });
  },
};

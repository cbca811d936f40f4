import type { ModeEvidence, Movement } from "../../platform/stripe/mode.ts";
import { readBalances } from "../money/ledger.ts";
import { payouts } from "../payouts/payout-store.ts";
import type { Scope } from "../scope.ts";
import { type TopUpRecord, topUps } from "./top-ups.ts";

/** Only this many of the newest top-ups, and of the newest payouts, are read. */
const MAX_ROWS = 4000;

/** A checkout's URL holds its id, which tells its mode. A top-up that is automatic, restored or erased has no URL. */
const isLive = ({ url }: TopUpRecord): boolean => url?.includes("/cs_live_") === true;

export const modeEvidenceOperations = {
  readModeEvidence(scope: Scope): ModeEvidence {
    const all = topUps.page(scope, { limit: MAX_ROWS }).items;
    const paid = all.filter(({ status }) => status === "succeeded");
    const { payments, paid_out } = readBalances(scope);
    const payout = payouts.page(scope, { limit: MAX_ROWS }).items.find(({ status }) => status === "paid");
    // The books decide whether money has moved, so that it cannot be hidden behind many later rows.
    const moved = (type: Movement["type"], row?: { id: string; createdMs: number }): Movement => ({
      type,
      id: row?.id ?? "unknown",
      createdMs: row?.createdMs ?? scope.nowMs,
    });
    const payoutMovement = paid_out === 0 ? null : moved("payout", payout);
    return {
      paidInTest: paid.some((topUp) => topUp.url !== null && !isLive(topUp)),
      paidInLive: paid.some(isLive),
      openedInLive: all.some(isLive),
      movement: payments === 0 ? payoutMovement : moved("top_up", paid[0]),
    };
  },
};

import { priceRank } from "@capstan/catalog";
import type { AgentRef } from "../../jobs/job.ts";
import type { AttemptHistory } from "../providers/history.ts";
import { type Slot, sameAgent } from "../providers/slot.ts";
import type { Requirements, Ticket } from "../ticket.ts";
import { clipCount, type Match } from "./fit.ts";

/**
 * Says how strongly a job avoids an agent: 2 if that agent has failed the job, 1 if another agent of the same
 * provider has, and otherwise 0.
 */
export function avoidanceLevel({ avoid }: Requirements, agent: AgentRef): number {
  if (avoid.some((failed) => sameAgent(failed, agent))) return 2;
  return avoid.some((failed) => failed.provider === agent.provider) ? 1 : 0;
}

/** A slot that could take a job, and the terms on which it would. */
export interface Bid extends Match {
  slot: Slot;
  /** The poll's number. A newer poll has a higher one. */
  serial: number;
}

/** Scores a bid by the ticket's `sort`. A lower score is better. */
function score({ sort }: Ticket, { slot, terms }: Bid, history: AttemptHistory): number {
  if (sort === "speed") return history.estimateSpeed(slot.provider, terms.model).unitMs;
  return sort === "reliability" ? -history.summarizePair(slot.provider, terms.model).reliability : 0;
}

/**
 * Compares two bids, and is negative when `a` should get the job.
 * The newer poll wins a tie, because its connection is less likely to have been dropped.
 */
export function compareBids(ticket: Ticket, a: Bid, b: Bid, history: AttemptHistory): number {
  const { requirements: needs, buyer, inputShare } = ticket;
  const isOwnFirst = ({ slot }: Bid) => Number(needs.ownGpus === "first" && slot.provider === buyer);
  return (
    avoidanceLevel(needs, a.slot) - avoidanceLevel(needs, b.slot) ||
    isOwnFirst(b) - isOwnFirst(a) ||
    score(ticket, a, history) - score(ticket, b, history) ||
    priceRank(a.terms.ask, inputShare) - priceRank(b.terms.ask, inputShare) ||
    clipCount(needs, a) - clipCount(needs, b) ||
    Number(b.terms.warm) - Number(a.terms.warm) ||
    b.serial - a.serial
  );
}

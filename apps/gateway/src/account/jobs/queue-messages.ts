import { TOKENS_PER_UNIT } from "@capstan/catalog";
import { overruledAttempts, pardonedAttempts } from "../../jobs/blame.ts";
import { type Attempt, findDelivery, findLease, isIn, type Job, type Lease } from "../../jobs/job.ts";
import { leaseQueues, ticketQueue } from "../../jobs/queues.ts";
import { isOutage } from "../../jobs/transitions.ts";
import type { LeaseOutcome, Occupy, QueueMessage } from "../../queue/messages.ts";
import { buildTicket } from "../../queue/ticket.ts";
import type { Scope } from "../scope.ts";

type Addressed = [queue: string, message: QueueMessage];

/** Decides how a lease that has just ended counts in its holder's history. */
function classifyLease({ nowMs }: Scope, before: Job, after: Job, lease: Lease): LeaseOutcome {
  const attempt = after.attempts.find(({ round }) => round === lease.round);
  if (isIn(after, "completed")) {
    if (after.state.output.overcount === "impossible") return { verdict: "failed", overcounted: true };
    // The wait for an inspector is not the provider's time.
    const deliveredMs = findDelivery(before)?.deliveredMs ?? nowMs;
    const timing = { waitMs: lease.grantedMs - after.createdMs, runMs: deliveredMs - lease.grantedMs };
    // A text job is measured by its output tokens, which take most of its time.
    // A job with none uses its charged quantity.
    const { tokens, quantity } = after.state.charge;
    return {
      verdict: "completed",
      quantity: (tokens?.output_tokens ?? 0) / TOKENS_PER_UNIT || quantity,
      ...timing,
    };
  }
  if (isIn(before, "offered")) {
    const ignored = isIn(after, "queued") && after.state.lapsed !== null && !isOutage(lease.expiresMs, nowMs);
    return { verdict: ignored ? "unaccepted" : "excused" };
  }
  if (!attempt?.provider) return { verdict: "released" };
  if (attempt.outcome === "cancelled") return { verdict: "excused" };
  if (attempt.outcome === "invalid_output") return { verdict: "failed", rejected: true };
  return { verdict: attempt.blamesInput ? "input_fault" : "failed" };
}

/** Yields what the end of an attempt changes about the blame for the job's earlier attempts, and for its own. */
function* reviseBlame(
  { organizationId: buyer, queueMap }: Scope,
  before: Job,
  after: Job,
): Iterable<Addressed> {
  function* revise(type: "overrule" | "pardon" | "revoke_pardon", attempts: Attempt[]): Iterable<Addressed> {
    for (const attempt of attempts) {
      const { provider, agent, model, round } = attempt;
      // If the model has moved since the attempt, its present queue has a copy of the strike.
      const present = queueMap.findQueue({ model, pool: before.order.pool });
      for (const queue of new Set([...leaseQueues(before, attempt), present]))
        yield [queue, { type, jobId: after.id, round, model, buyer, holder: { provider, agent } }];
    }
  }
  const notIn = (others: Attempt[]) => (attempt: Attempt) =>
    !others.some(({ round }) => round === attempt.round);
  const [was, is] = [pardonedAttempts(before, buyer), pardonedAttempts(after, buyer)];
  yield* revise("overrule", overruledAttempts(after));
  yield* revise("pardon", is.filter(notIn(was)));
  yield* revise("revoke_pardon", was.filter(notIn(is)));
}

export const buildOccupy = (buyer: string, { id, order }: Job, { round, holder }: Lease): Occupy => ({
  type: "occupy",
  jobId: id,
  round,
  holder,
  buyer,
  model: order.model,
  own: holder.provider === buyer,
});

function* describeLeaseEnd(scope: Scope, before: Job, after: Job, lease: Lease): Iterable<Addressed> {
  const { round } = lease;
  const hasLapsed = after.attempts.some((attempt) => attempt.round === round && attempt.outcome === "lapsed");
  const silent = hasLapsed || (isIn(after, "queued") && after.state.lapsed !== null);
  const conduct = classifyLease(scope, before, after, lease);
  for (const queue of leaseQueues(before, lease))
    yield [queue, { type: "vacate", jobId: after.id, round, buyer: scope.organizationId, silent, conduct }];
  yield* reviseBlame(scope, before, after);
}

/** Lists the queues that already know of the lease that a job now has. */
function listInformedQueues(before: Job, after: Job): string[] {
  const lease = findLease(before);
  if (lease) return leaseQueues(before, lease);
  return isIn(before, "queued") && isIn(after, "offered") ? [ticketQueue(before)] : [];
}

/** Yields the messages that the queues need when a job changes from `before` to `after`. */
export function* buildQueueMessages(scope: Scope, before: Job | undefined, after: Job): Iterable<Addressed> {
  const { organizationId: buyer } = scope;
  const [oldLease, newLease] = [before && findLease(before), findLease(after)];

  if (before && oldLease && !newLease) yield* describeLeaseEnd(scope, before, after, oldLease);
  // A queue removes a ticket by itself when its claim is granted, or when a later round's ticket arrives.
  // In every other case the ticket must be withdrawn.
  if (before && isIn(before, "queued")) {
    const queue = ticketQueue(before);
    const isRemoved = isIn(after, "offered") || (isIn(after, "queued") && ticketQueue(after) === queue);
    if (!isRemoved) yield [queue, { type: "withdraw", jobId: after.id, round: before.round }];
  }
  if (before && newLease) {
    const informed = listInformedQueues(before, after);
    for (const queue of leaseQueues(after, newLease))
      if (!informed.includes(queue))
        yield [queue, { ...buildOccupy(buyer, after, newLease), isUnbroken: informed.length > 0 }];
  }
  if (!isIn(after, "queued")) return;
  const type = after.round === before?.round ? "review" : "enqueue";
  yield [ticketQueue(after), { type, ticket: buildTicket(buyer, after, after.state.sinceMs) }];
}

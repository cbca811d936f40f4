// Which of a job's attempts count against their providers.
import { type Attempt, attemptsOn, type EndedJob, isIn, type Job } from "./job.ts";

/** Returns the attempts that blamed the input of a job which another provider then completed. */
export function overruledAttempts(job: Job): Attempt[] {
  if (!isIn(job, "completed")) return [];
  const { provider: winner } = job.state.charge;
  return attemptsOn(job, job.order.model).filter(
    ({ blamesInput, provider }) => blamesInput && provider !== winner,
  );
}

/**
 * Returns the failures that are put down to the job, because several providers have failed it on one model and none
 * has completed it there. The buyer's own agents are no evidence, and nor is a provider that sent an invalid output.
 */
export function pardonedAttempts(job: Job, buyer: string): Attempt[] {
  if (job.attempts.length < 2) return [];
  const attempts = job.attempts.filter((attempt) => attempt.provider !== null);
  const sentInvalidOutput = (provider: string) =>
    attempts.some((attempt) => attempt.provider === provider && attempt.outcome === "invalid_output");
  const failures = attempts.filter(
    ({ outcome, provider, model }) =>
      (outcome === "failed" || outcome === "timed_out") &&
      provider !== buyer &&
      !sentInvalidOutput(provider) &&
      !(isIn(job, "completed") && job.order.model === model),
  );
  return failures.filter(
    ({ provider, model, blamesInput }) =>
      !blamesInput && failures.some((other) => other.model === model && other.provider !== provider),
  );
}

/** Returns the providers, other than the buyer, that were at fault in one of the job's attempts. */
export function blamedProviders(job: EndedJob, buyer: string): Set<string> {
  const pardoned = pardonedAttempts(job, buyer);
  const failed = job.attempts
    .filter((attempt) => attempt.provider !== null)
    .filter(({ outcome, blamesInput }) => outcome !== "completed" && outcome !== "cancelled" && !blamesInput)
    .filter((attempt) => !pardoned.includes(attempt));
  const providers = [...failed, ...overruledAttempts(job)].map(({ provider }) => provider);
  if (isIn(job, "completed") && job.state.output.overcount) providers.push(job.state.charge.provider);
  return new Set(providers.filter((provider) => provider !== buyer));
}

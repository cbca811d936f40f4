import { dryRunWarnings } from "@capstan/protocol";
import { type Capstan, CapstanError, isTransient } from "@capstan/sdk";
import pLimit from "p-limit";
import { buildJobRequest, type Job, type Upload } from "./jobs.ts";
import { describeRowError, type Problem } from "./read/row.ts";

const CHECKS_AT_ONCE = 8;

export interface Quote {
  /** The jobs that passed the check, each with its estimated cost and its highest possible cost. */
  prices: Map<Job, { estimateUsd: number; maxUsd: number }>;
  problems: Problem[];
  warnings: Problem[];
}

/** Reports whether an error concerns the key or the gateway, and not one particular job. */
export const affectsEveryJob = (error: unknown): boolean =>
  isTransient(error) ||
  (error instanceof CapstanError &&
    ["unauthenticated", "forbidden", "insufficient_quota", "storage_full"].includes(error.code));

/** Asks the gateway to check and price each job in a dry run, which holds and charges nothing. */
export async function checkJobs(
  client: Capstan,
  jobs: Job[],
  upload: Upload,
  signal: AbortSignal,
): Promise<Quote> {
  const quote: Quote = { prices: new Map(), problems: [], warnings: [] };
  const limit = pLimit(CHECKS_AT_ONCE);
  await limit.map(jobs, async (job) => {
    const { line } = job;
    try {
      const dryRun = await client.generations.dryRun(await buildJobRequest(job, upload), { signal });
      const { estimate, max_cost_usd: maxUsd } = dryRun;
      quote.prices.set(job, { estimateUsd: estimate.cost_usd ?? maxUsd, maxUsd });
      for (const message of dryRunWarnings(dryRun)) quote.warnings.push({ line, message });
    } catch (error) {
      if (!signal.aborted && !affectsEveryJob(error))
        return void quote.problems.push({ line, message: describeRowError(job.cells, error) });
      limit.clearQueue();
      throw error;
    }
  });
  return quote;
}

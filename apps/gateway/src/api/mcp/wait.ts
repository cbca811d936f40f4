import type { JobView } from "../../account/jobs/buyer.ts";
import { isEnded, publicStatus } from "../../jobs/job.ts";
import type { ToolCall } from "./tool.ts";

const PROGRESS_INTERVAL_MS = 5000;
/** MCP requires each notification's progress to be above the last, even when the job's has stood still or gone back. */
const LEAST_STEP_PERCENT = 0.001;

/** Follows a job until it ends, `untilMs` passes or the client leaves. The job goes on in every case. */
export async function followJob(call: ToolCall, first: JobView, untilMs: number): Promise<JobView> {
  const { caller, signal, reportProgress } = call;
  let [view, percent] = [first, 0];
  while (!isEnded(view.job) && !signal.aborted && Date.now() < untilMs) {
    const status = publicStatus(view.job);
    // The last percent is kept for those steps. The stage is left out, because the provider wrote it.
    percent = Math.max(percent + LEAST_STEP_PERCENT, (view.progress?.fraction ?? 0) * 99);
    await reportProgress?.(percent, status === "queued" ? "Waiting for a provider" : "Running");
    view = await caller.account.watchJob(caller.key, view.job.id, {
      timeoutMs: Math.min(PROGRESS_INTERVAL_MS, untilMs - Date.now()),
    });
  }
  return view;
}

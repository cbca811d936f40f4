import type { JobView } from "../../account/jobs/buyer.ts";
import { isEnded, publicStatus } from "../../jobs/job.ts";
import { holdLeftMs } from "../http/hold.ts";
import type { ToolCall } from "./tool.ts";

/** The SDK's client gives up after 60 s, and a result's thumbnails must still reach it. */
export const MAX_WAIT_SECONDS = 45;
const PROGRESS_INTERVAL_MS = 5000;
/** MCP requires each notification's progress to be above the last, even when the job's has stood still or gone back. */
const LEAST_STEP_PERCENT = 0.001;

/** Follows a job until it ends, `seconds` have passed since the request arrived, or the client leaves. The job goes on in every case. */
export async function followJob(call: ToolCall, first: JobView, seconds: number): Promise<JobView> {
  const { context, caller, signal, reportProgress } = call;
  const leftMs = () => holdLeftMs(context, { maxMs: Math.min(seconds, MAX_WAIT_SECONDS) * 1000 });
  let [view, percent] = [first, 0];
  while (!isEnded(view.job) && !signal.aborted && leftMs() > 0) {
    const status = publicStatus(view.job);
    // The last percent is kept for those steps. The stage is left out, because the provider wrote it.
    percent = Math.max(percent + LEAST_STEP_PERCENT, (view.progress?.fraction ?? 0) * 99);
    await reportProgress?.(percent, status === "queued" ? "Waiting for a provider" : "Running");
    view = await caller.account.watchJob(caller.key, view.job.id, {
      timeoutMs: Math.min(PROGRESS_INTERVAL_MS, leftMs()),
    });
  }
  return view;
}

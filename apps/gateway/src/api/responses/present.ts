import type { OpenaiResponse } from "@capstan/protocol";
import type { JobIn } from "../../jobs/job.ts";
import type { ShownJob } from "../../jobs/shown.ts";
import { type Fields, pick } from "../../platform/fields.ts";
import { unixSeconds } from "../../platform/time.ts";
import { toOpenaiUsage, toWarnings } from "../openai/present.ts";
import type { ResponseRequest } from "./request.ts";

/** Settings stay in memory while the job runs, so one that is longer than this is not repeated in the reply. */
const MAX_SETTING_CHARACTERS = 64 * 1024;

const UNSET = {
  instructions: null,
  max_output_tokens: null,
  parallel_tool_calls: true,
  reasoning: null,
  temperature: null,
  text: { format: { type: "text" } },
  tool_choice: "auto",
  tools: [],
  top_p: null,
};

/** Returns the fields of a request that its response repeats. */
export function toSettings(request: ResponseRequest): Fields {
  const given = Object.entries(pick(request, Object.keys(UNSET)));
  const short = given.filter(([, value]) => JSON.stringify(value).length <= MAX_SETTING_CHARACTERS);
  return { ...UNSET, ...Object.fromEntries(short) };
}

/** Builds a response that has no output yet. */
export const toStartedResponse = (job: ShownJob, model: string, settings: Fields): OpenaiResponse => ({
  id: job.id,
  object: "response",
  created_at: unixSeconds(job.createdMs),
  model,
  status: "in_progress",
  error: null,
  incomplete_details: null,
  output: [],
  usage: null,
  metadata: job.order.metadata,
  ...settings,
  ...toWarnings(job),
});

export function toResponseUsage(job: ShownJob<JobIn<"completed">>): OpenaiResponse["usage"] {
  const { prompt_tokens, completion_tokens, ...totals } = toOpenaiUsage(job);
  return {
    input_tokens: prompt_tokens,
    input_tokens_details: { cached_tokens: 0, cache_write_tokens: 0 },
    output_tokens: completion_tokens,
    output_tokens_details: { reasoning_tokens: 0 },
    ...totals,
  };
}

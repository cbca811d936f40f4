import { CapstanError, DryRun, GenerationRequest } from "@capstan/protocol";
import { z } from "zod";
import type { JobView } from "../../account/jobs/buyer.ts";
import { translateRequest } from "../../names/translate.ts";
import { logFailure } from "../../platform/log.ts";
import { jobReader, jobSubmitter } from "../http/access.ts";
import { hashIdempotency } from "../http/idempotency.ts";
import { dryRunTranslated, submitTranslated, type TranslatedRequest } from "../jobs/translate.ts";
import { GenerationResult, presentResult } from "./present.ts";
import { READ_ONLY, type ToolCall, tool } from "./tool.ts";
import { followJob, MAX_WAIT_SECONDS } from "./wait.ts";

const { model, routing, start_within, customer_id, metadata } = GenerationRequest.shape;

const JobArguments = z.strictObject({
  model: model.describe("An id from `find_models`."),
  input: z
    .record(z.string(), z.unknown())
    .describe(
      [
        'For a video: {"prompt": "…", "duration": 5, "resolution": "720p", "aspect_ratio": "16:9"}, and `image` for a first frame.',
        'For an image: {"prompt": "…", "aspect_ratio": "1:1"}, and `n` for more than one.',
        'For text: {"messages": [{"role": "user", "content": "…"}]}.',
        "Media is an https URL, a `file_` id, or the `gen_` id of an earlier result. `get_model` gives every field.",
      ].join(" "),
    ),
  routing: routing.describe("Which providers may run the job, and at what price. It is rarely needed."),
  start_within,
  customer_id,
  metadata,
});

const Id = z.string().min(1).max(64).describe("The `id` that `generate` gave. It starts with `gen_`.");

const WaitSeconds = z
  .number()
  .min(0)
  .default(MAX_WAIT_SECONDS)
  .describe(
    `How long to wait for the job to end. 0 answers at once, and more than ${MAX_WAIT_SECONDS} is cut to that.`,
  );

const translateJob = ({ model, input, ...sent }: z.output<typeof JobArguments>): TranslatedRequest => ({
  ...translateRequest(model, input, { unhonoured: "refuse", isNested: true }),
  sent,
});

const priceGeneration = tool({
  name: "price_generation",
  title: "Price a generation",
  description:
    "Checks a request, and gives its cost and how long it would take. It is free and starts nothing. Use it before a long or large video, and tell the user the price.",
  annotations: { readOnlyHint: true, openWorldHint: true },
  access: jobSubmitter,
  input: JobArguments,
  output: DryRun.omit({ object: true, input: true, plan: true }),
  async run({ context, caller }, job) {
    const data = await dryRunTranslated(context, caller, translateJob(job));
    const likely =
      data.estimate.cost_usd === null
        ? "No provider can take it now, and `estimate.reason` says why."
        : `It is likely to cost $${data.estimate.cost_usd}.`;
    return { summary: `It would cost at most $${data.max_cost_usd}. ${likely} Nothing was started.`, data };
  },
});

/**
 * Submits a job under an idempotency key that is made from its arguments. A client repeats a broken call under a new
 * JSON-RPC id, and a model cannot be relied on to keep a key of its own, so only the arguments identify a repeat.
 */
async function submitOnce(
  { context, caller }: ToolCall,
  translated: TranslatedRequest,
  take: number,
): Promise<JobView> {
  const content = [caller.keyId, translated.request, translated.sent, take];
  const { fingerprint } = await hashIdempotency(context.request, "", content);
  const request = new Request(context.request.url, { headers: { "Idempotency-Key": fingerprint } });
  try {
    return await submitTranslated({ ...context, request }, caller, translated);
  } catch (error) {
    const isEarlierJobGone =
      error instanceof CapstanError && ["gone", "not_found"].includes(error.code) && error.param === null;
    if (!isEarlierJobGone) throw error;
    const message = `This call was made before. ${error.message} Set \`take\` to ${take + 1} for a new job.`;
    throw new CapstanError("invalid_input", message, { param: "take" });
  }
}

const generate = tool({
  name: "generate",
  title: "Generate a video, image or text",
  description: [
    "Starts a job, and waits a short time for it. It spends the user's money: the cost is charged if the job completes.",
    "If `status` is still queued or running, call `wait_for_generation`.",
    "The same arguments within 24 hours give the same job and are charged once, so it is safe to repeat a call that timed out.",
    "For another result from the same arguments, raise `take`.",
  ].join(" "),
  annotations: { readOnlyHint: false, destructiveHint: false, idempotentHint: true, openWorldHint: true },
  access: jobSubmitter,
  input: JobArguments.extend({
    take: z
      .int()
      .min(1)
      .default(1)
      .describe(
        "Each take is a separate job and a separate charge. Raise it only when the user wants another.",
      ),
    wait_seconds: WaitSeconds,
  }),
  output: GenerationResult.extend({
    repeated: z.boolean().describe("Whether an earlier call made this job, so that this call cost nothing."),
  }),
  async run(call, { take, wait_seconds, ...job }) {
    const admitted = await submitOnce(call, translateJob(job), take);
    const { requestId } = call.context.hono.var;
    // The job exists, so the caller must get its id even if the wait fails.
    const view = await followJob(call, admitted, wait_seconds).catch((error) => {
      logFailure("wait_failed", error, { job: admitted.job.id, request: requestId });
      return admitted;
    });
    const result = await presentResult(call, view);
    const repeated = admitted.job.order.requestId !== requestId;
    const note = `An earlier call with these arguments made this job, so nothing new was started or charged. For another, set \`take\` to ${take + 1}. `;
    return {
      ...result,
      summary: (repeated ? note : "") + result.summary,
      data: { ...result.data, repeated },
    };
  },
});

const waitForGeneration = tool({
  name: "wait_for_generation",
  title: "Wait for a generation",
  description:
    "Waits for a job to end, and gives its result or its progress. It is free. Call it again while `status` is queued or running. For a job that has ended, it answers at once with fresh links.",
  annotations: READ_ONLY,
  access: jobReader,
  input: z.strictObject({ id: Id, wait_seconds: WaitSeconds }),
  output: GenerationResult,
  async run(call, { id, wait_seconds }) {
    const view = await call.caller.account.getJob(call.caller.key, id);
    return presentResult(call, await followJob(call, view, wait_seconds));
  },
});

const cancelGeneration = tool({
  name: "cancel_generation",
  title: "Cancel a generation",
  description:
    "Stops a queued or running job for good, free of charge. A job that has ended is returned unchanged.",
  annotations: { readOnlyHint: false, destructiveHint: true, idempotentHint: true, openWorldHint: false },
  access: jobReader,
  input: z.strictObject({ id: Id }),
  output: GenerationResult,
  run: async (call, { id }) => presentResult(call, await call.caller.account.cancelJob(call.caller.key, id)),
});

export const generationTools = [priceGeneration, generate, waitForGeneration, cancelGeneration];

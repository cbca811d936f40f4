import { CapstanError, type GenerationRequest } from "@capstan/protocol";
import type { Admission, Submission } from "../../account/jobs/admit.ts";
import type { JobView } from "../../account/jobs/buyer.ts";
import type { OrderRequest } from "../../account/jobs/order.ts";
import { kindModule } from "../../kinds/index.ts";
import { findGuardRefusal, findRuleRefusal } from "../../moderation/screen.ts";
import { newId } from "../../platform/ids.ts";
import type { KeyCaller } from "../http/access.ts";
import { releaseMemory } from "../http/buffering.ts";
import { forCustomer } from "../http/customer.ts";
import { readStatedTimeoutMs } from "../http/hold.ts";
import { readIdempotency } from "../http/idempotency.ts";
import type { RequestContext } from "../http/route.ts";
import { startInputDeadline } from "./input-deadline.ts";
import { discardInputs, receiveInputs, storeInputs } from "./inputs.ts";
import { completeRequest, joinPrompts, parseRequest, type SubmitOptions } from "./request.ts";
import { readSending, trackSending } from "./retries.ts";
import { withCleanUp } from "./staging.ts";

/** Returns the admitted job, or throws its refusal. The limits go into the reply's headers either way. */
function requireAdmitted({ hono }: RequestContext, admission: Admission): JobView {
  hono.set("limits", admission.limits);
  if ("view" in admission) return admission.view;
  throw new CapstanError(admission.refusal.code, admission.refusal.message, admission.refusal);
}

/** The operator pays for Llama Guard, so it is asked last, about a job that nothing else refuses. */
async function screenAndAdmit(
  context: RequestContext,
  { account, key }: KeyCaller,
  submission: Submission,
  request: OrderRequest,
  prompts: string,
): Promise<JobView> {
  const wasScreened = context.env.AI !== undefined && prompts.trim() !== "";
  if (wasScreened) {
    const answer = await account.beginScreening(key, submission, request);
    if (answer) return requireAdmitted(context, answer);
    const refusal = await findGuardRefusal(context.env, prompts);
    if (refusal) throw refusal;
  }
  return requireAdmitted(context, await account.admit(key, { ...submission, wasScreened }, request));
}

async function admitDraft(
  context: RequestContext,
  caller: KeyCaller,
  submission: Submission,
  draft: OrderRequest,
  options: SubmitOptions,
): Promise<JobView> {
  const { account, key } = caller;
  const prompts = joinPrompts(draft);
  const refusal = await findRuleRefusal(context.env, prompts);
  if (refusal) {
    // The content policy may have changed since this same request was accepted.
    const repeat = await account.repeatOf(key, submission);
    if (!repeat) throw refusal;
    return requireAdmitted(context, repeat);
  }

  const kind = kindModule(draft.subject);
  const [fields, oversizedInput] = [kind.mediaFields(draft.subject), kind.oversizedInput(draft.subject)];
  const isOversized = oversizedInput !== undefined;
  if (fields.length === 0 && !isOversized)
    return screenAndAdmit(
      context,
      caller,
      submission,
      await completeRequest(context, caller, draft, [], false),
      prompts,
    );

  const earlier = await account.stageInputs(key, submission, draft.model);
  if (earlier) return requireAdmitted(context, earlier);
  const staging = { submission, model: draft.model };
  const timeoutMs = Math.min(options.clientTimeoutMs ?? Infinity, readStatedTimeoutMs(context.request));
  const deadline = startInputDeadline(timeoutMs);
  async function admitWithInputs(): Promise<JobView> {
    const received = await receiveInputs(context, caller, staging, fields, options.uploads);
    const complete = await completeRequest(context, caller, draft, received, isOversized);
    const files = await storeInputs(context.env.MEDIA, caller, staging, received, oversizedInput);
    deadline.stop();
    return screenAndAdmit(context, caller, submission, { ...complete, files }, prompts);
  }
  const admission = withCleanUp(
    context,
    admitWithInputs(),
    (view) => view?.job.id !== submission.jobId && discardInputs(caller, staging),
  );
  return deadline.race(admission);
}

async function submitRequest(
  context: RequestContext,
  caller: KeyCaller,
  request: GenerationRequest,
  options: SubmitOptions,
): Promise<JobView> {
  const draft = parseRequest(context, caller, request, options);
  const jobId = newId("gen");
  const content = { ...request, wait: undefined, customer_id: undefined };
  const idempotency = options.idempotency ?? (await readIdempotency(context.request, content));
  const sending = options.idempotency
    ? undefined
    : await readSending(context, jobId, [content, options.stream, options.callback]);
  const admission = admitDraft(context, caller, { jobId, idempotency, sending }, draft, options);
  return trackSending(context, caller, sending, admission);
}

/**
 * Submits a job, for the native API and every adapter. A repeat of an earlier request, or a client's automatic retry,
 * returns that request's job. The memory that was reserved for the body is then released, so the caller must not hold the body while it waits.
 */
export const submit = (
  context: RequestContext,
  caller: KeyCaller,
  request: GenerationRequest,
  options: SubmitOptions = {},
): Promise<JobView> =>
  submitRequest(context, forCustomer(caller, request.customer_id), request, options).finally(() =>
    releaseMemory(context.request),
  );

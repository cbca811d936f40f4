import { CapstanError, type FalInput } from "@capstan/protocol";
import { z } from "zod";
import type { JobView } from "../../account/jobs/buyer.ts";
import { translateRequest } from "../../names/translate.ts";
import { pick } from "../../platform/fields.ts";
import type { KeyCaller } from "../http/access.ts";
import { errorResponse, FAL_PATH } from "../http/errors.ts";
import { type RequestContext, requestOrigin } from "../http/route.ts";
import { presentJob, presentView } from "../jobs/generation.ts";
import { submitTranslated, unsupported, withoutRetry } from "../jobs/translate.ts";
import { awaitCompletion, START_WITHIN_SECONDS } from "../openai/wait.ts";
import { toFalResult, toFalStatus } from "./present.ts";
import { withRequestId } from "./requests.ts";
import { identifyCall, noteHeldReply, receiptHeaders, type Service } from "./retries.ts";
import { refuseStorageSettings, withFileIds } from "./uploads.ts";

export const SubmitQuery = z.strictObject({
  fal_webhook: z.string().optional().describe("Told when the request ends, in fal's format."),
});

const START_TIMEOUT_HEADER = "X-Fal-Request-Timeout";

const RETRY_WARNING =
  "This was taken for a retry of an earlier request, and got that request's job. To run one input several times, give each call its own `seed` or Idempotency-Key.";
const TIMEOUT_ADVICE = "Use `subscribe` or `submit`, which wait for as long as a job takes.";

function translate(request: Request, service: Service, model: string, fields: FalInput) {
  if (/\/(stream|realtime)$/.test(model))
    throw new CapstanError("invalid_input", "Capstan streams no partial results. Use `subscribe` or `run`.");
  const translation = translateRequest(model, withFileIds(fields), { unhonoured: "refuse", serves: "media" });
  const startTimeout = request.headers.get(START_TIMEOUT_HEADER);
  if (startTimeout === null) {
    if (service === "run") translation.request.start_within ??= START_WITHIN_SECONDS;
    return translation;
  }
  if (translation.request.start_within !== undefined)
    throw unsupported("start_within", `\`start_within\` together with ${START_TIMEOUT_HEADER}`);
  translation.request.start_within = startTimeout;
  translation.names.start_within = START_TIMEOUT_HEADER;
  return translation;
}

/** This is apart from `submitRequest`, so that the request's body is freed during the wait. */
async function answer(
  context: RequestContext,
  caller: KeyCaller,
  service: Service,
  view: JobView,
  call: { isRetry: boolean } | undefined,
): Promise<Response> {
  const { request } = context;
  const { id } = view.job;
  try {
    const generation =
      service === "queue"
        ? await presentJob(context, caller.organizationId, view)
        : await presentView(context, {
            job: await awaitCompletion(context, caller, view, TIMEOUT_ADVICE),
            progress: null,
          });
    if (call && service === "run") await noteHeldReply(context, caller, id);
    const shown = {
      ...generation,
      warnings: [...generation.warnings, ...(call?.isRetry ? [RETRY_WARNING] : [])],
    };
    const reply =
      service === "queue" ? toFalStatus(shown, requestOrigin(request), false) : toFalResult(shown);
    return withRequestId(Response.json(reply, { headers: receiptHeaders(request, id) }), id);
  } catch (error) {
    return withRequestId(errorResponse(withoutRetry(error, context), FAL_PATH), id);
  }
}

/** Submits a request. The reply is its status for the service `queue`, and its result for `run`. */
export async function submitRequest(
  context: RequestContext,
  caller: KeyCaller,
  service: Service,
  model: string,
  input: FalInput,
  query: z.infer<typeof SubmitQuery>,
): Promise<Response> {
  refuseStorageSettings(context.request);
  const sent = { ...input, ...pick(query, ["fal_webhook"]) };
  const translation = translate(context.request, service, model, sent);
  const call = await identifyCall(context, caller, service, translation.request);
  const view = await submitTranslated(context, caller, {
    ...translation,
    sent,
    idempotency: call?.idempotency,
    callback: { dialect: "fal", onStart: false, onEnd: true },
  });
  return answer(context, caller, service, view, call);
}

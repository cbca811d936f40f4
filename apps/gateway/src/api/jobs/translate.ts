// The adapters share this code for submitting a job and reporting its errors.
// names/translate.ts makes the `request`, `names` and `warnings` that it takes.

import {
  CapstanError,
  type DryRun,
  GenerationRequest,
  type Kind,
  parseInput,
  WebhookUrl,
} from "@capstan/protocol";
import type { JobView } from "../../account/jobs/buyer.ts";
import { findServedModel } from "../../names/translate.ts";
import { type Fields, pick } from "../../platform/fields.ts";
import type { KeyCaller } from "../http/access.ts";
import { asRefusal } from "../http/errors.ts";
import type { RequestContext } from "../http/route.ts";
import { dryRun } from "./dry-run.ts";
import { checkWebhookUrl, type SubmitOptions } from "./request.ts";
import { submit } from "./submit.ts";

/** Every adapter accepts these fields of a generation request, under the same names. */
const COMMON_FIELDS = ["customer_id", "routing", "metadata", "start_within"];

const RETRIED_STATUSES = [408, 409, 429];
/** This is 424 Failed Dependency, which no client retries. */
const FINAL_STATUS = 424;

export const unsupported = (param: string, what: string): CapstanError =>
  new CapstanError("invalid_input", `Capstan does not support ${what}.`, { param });

/**
 * Gives an error a status that clients do not retry. Use it once a job may exist: OpenAI's and Replicate's
 * clients repeat a failed POST without an idempotency key, which would create a second job.
 */
export function withoutRetry(error: unknown, { hono }: RequestContext): CapstanError {
  const { code, message, param, status } = asRefusal(error, hono.var.requestId);
  const isRetried = status >= 500 || RETRIED_STATUSES.includes(status);
  return new CapstanError(code, message, { param, status: isRetried ? FINAL_STATUS : status });
}

/** Rewrites a refusal so that it names the field as the client does. */
export function withClientFieldNames(error: CapstanError, names: Record<string, string>): CapstanError {
  if (!error.param) return error;
  const param =
    names[error.param] ?? (names.input === "" ? error.param.replace(/^input\./, "") : error.param);
  return new CapstanError(error.code, error.message.replace(`\`${error.param}\``, `\`${param}\``), {
    ...error,
    param,
  });
}

export interface TranslatedRequest extends SubmitOptions {
  /** A generation request that has not been validated yet. */
  request: Fields;
  /** The fields as the client sent them. Those that every adapter accepts are added to `request`. */
  sent: Fields;
  /** The only kind of model that the route serves, if there is one. */
  kind?: Kind;
  /**
   * Maps Capstan's field names to the client's.
   * Mapping `input` to "" means that the client does not nest those fields.
   */
  names: Record<string, string>;
  /** Whether a webhook that cannot be called gets a warning. Otherwise it is refused. */
  isWebhookOptional?: boolean;
}

/** Replaces an optional webhook that cannot be called with a warning. */
function withoutUnusableWebhook(
  context: RequestContext,
  caller: KeyCaller,
  translated: TranslatedRequest,
): TranslatedRequest {
  const { webhook_url: url, ...request } = translated.request;
  if (!translated.isWebhookOptional || url === undefined) return translated;
  try {
    checkWebhookUrl(context, caller, parseInput(WebhookUrl, url));
    return translated;
  } catch (error) {
    if (!(error instanceof CapstanError)) throw error;
    const warning = `\`${translated.names.webhook_url}\` was ignored. It must be a public https URL, and a browser token cannot set it.`;
    return { ...translated, request, warnings: [...(translated.warnings ?? []), warning] };
  }
}

const parseTranslated = (request: Fields, sent: Fields): GenerationRequest =>
  parseInput(GenerationRequest, { ...request, ...pick(sent, COMMON_FIELDS) });

/** Resolves and prices a request that an adapter has translated, and holds nothing. */
export async function dryRunTranslated(
  context: RequestContext,
  caller: KeyCaller,
  { request, sent, names, warnings }: TranslatedRequest,
): Promise<DryRun> {
  try {
    return await dryRun(context, caller, parseTranslated(request, sent), warnings);
  } catch (error) {
    throw error instanceof CapstanError ? withClientFieldNames(error, names) : error;
  }
}

/** Validates and submits a request that an adapter has translated. Refusals use the client's field names. */
export async function submitTranslated(
  context: RequestContext,
  caller: KeyCaller,
  translated: TranslatedRequest,
): Promise<JobView> {
  const {
    request: unvalidated,
    sent,
    kind,
    names,
    ...options
  } = withoutUnusableWebhook(context, caller, translated);
  try {
    const request = parseTranslated(unvalidated, sent);
    if (kind) findServedModel(request.model, kind);
    const view = await submit(context, caller, request, options);
    context.hono.set("warnings", view.job.order.warnings);
    return view;
  } catch (error) {
    // A refusal proves that there is no job. After any other failure the job may have been admitted.
    throw error instanceof CapstanError ? withClientFieldNames(error, names) : withoutRetry(error, context);
  }
}

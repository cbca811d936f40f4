import { isCommunityId, modelNamed } from "@capstan/catalog";
import { CapstanError, type GenerationRequest } from "@capstan/protocol";
import { unpackCredential } from "../../account/access/credential.ts";
import type { OrderRequest } from "../../account/jobs/order.ts";
import type { Callback, Order } from "../../jobs/order.ts";
import { kindModule } from "../../kinds/index.ts";
import { requiredInputVersion } from "../../media/input-version.ts";
import type { Idempotency } from "../../platform/durable/idempotency.ts";
import { checkUrl } from "../../platform/url-guard.ts";
import type { KeyCaller } from "../http/access.ts";
import { type RequestContext, requestOrigin } from "../http/route.ts";
import { type ReceivedInput, toMediaFacts } from "./inputs.ts";
import { readLowestAsks } from "./lowest-asks.ts";

/** What the OpenAI and Replicate adapters can ask of a job, beyond the fields of a generation request. */
export interface SubmitOptions {
  stream?: Order["stream"];
  callback?: Omit<Callback, "url">;
  /** The timeout of a client that has one, and does not state it in a header. */
  clientTimeoutMs?: number;
  /** This takes the place of an `Idempotency-Key`, if the adapter has itself worked out which call a request belongs to. */
  idempotency?: Idempotency;
  /** The files of a multipart form, keyed by the references that replace them in `input`. */
  uploads?: Map<string, Blob>;
  /** Warnings about the request as the client wrote it. The job keeps them with its own. */
  warnings?: string[];
}

export function checkWebhookUrl(context: RequestContext, caller: KeyCaller, url: string): void {
  // Anyone who can load a page has its token, and could have the organization sign deliveries to any address.
  if (unpackCredential(caller.key).token) {
    const message = "A token cannot set `webhook_url`. Follow the job with GET /v1/generations/{id}/events.";
    throw new CapstanError("forbidden", message, { param: "webhook_url" });
  }
  checkUrl(url, "webhook_url", context.settings);
}

/** Checks everything that needs neither the `Account` nor the media. `completeRequest` adds what depends on the media. */
export function parseRequest(
  context: RequestContext,
  caller: KeyCaller,
  request: GenerationRequest,
  options: SubmitOptions,
): OrderRequest {
  const { stream = null, callback = { dialect: "capstan", onStart: false, onEnd: true } } = options;
  const { webhook_url: url } = request;
  if (url !== undefined) checkWebhookUrl(context, caller, url);
  const model = modelNamed(request.model);
  const [randomSeed = 0] = crypto.getRandomValues(new Uint32Array(1));
  return {
    model: model.id,
    subject: kindModule(model).parse(model, request, { stream: stream !== null, randomSeed }),
    lowestAsks: new Map(),
    routing: request.routing,
    warnings: options.warnings,
    files: [],
    inputVersion: undefined,
    stream,
    startWithinMs: Math.round(request.start_within * 1000),
    metadata: request.metadata,
    ...(request.keep && { keep: {} }),
    callback: url === undefined ? null : { ...callback, url },
    origin: requestOrigin(context.request),
    requestId: context.hono.var.requestId,
  };
}

/** Returns the text that the content policy judges. */
export const joinPrompts = ({ subject }: OrderRequest): string =>
  kindModule(subject).prompts(subject).join("\n");

/** Adds what pricing needs: the facts about the request's media, and the lowest asks for community models. */
export async function completeRequest(
  { env }: RequestContext,
  caller: KeyCaller,
  draft: OrderRequest,
  received: ReceivedInput[],
  isOversized: boolean,
): Promise<OrderRequest> {
  const { model, subject } = draft;
  return {
    ...draft,
    subject: kindModule(subject).withStoredInputs(subject, { facts: toMediaFacts(received), isOversized }),
    inputVersion: requiredInputVersion(received),
    lowestAsks: isCommunityId(model) ? await readLowestAsks(env, caller, draft) : draft.lowestAsks,
  };
}

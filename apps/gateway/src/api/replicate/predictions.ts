import {
  CapstanError,
  LIMITS,
  Prediction,
  PredictionRequest,
  parseInput,
  replicatePageSchema,
} from "@capstan/protocol";
import { z } from "zod";
import type { JobView } from "../../account/jobs/buyer.ts";
import { webhookSenderStub } from "../../stubs.ts";
import { jobReader, jobSubmitter, type KeyCaller, keyWithRole } from "../http/access.ts";
import { REPLICATE_PATH } from "../http/errors.ts";
import { usableMs } from "../http/hold.ts";
import { MEDIA_JSON_LIMIT } from "../http/json-body.ts";
import { type RequestContext, requestOrigin, route, TOLERANT_QUERY } from "../http/route.ts";
import { presentJob, presentJobs, presentView } from "../jobs/generation.ts";
import { submitTranslated } from "../jobs/translate.ts";
import { presentAdmitted } from "../jobs/wait.ts";
import { translatePrediction } from "./input.ts";
import { PredictionListQuery, readPredictionPage } from "./list.ts";
import { findModelByVersion, toModelId } from "./models.ts";
import { toPrediction, toReplicatePage } from "./present.ts";

const EXAMPLE = { input: { prompt: "a kite over dunes" } };
const SECONDS_PER_UNIT: Record<string, number> = { h: 3600, m: 60, s: 1, "": 1 };

const linkSettings = ({ request, settings }: RequestContext, { organizationId }: KeyCaller) => ({
  origin: requestOrigin(request),
  organizationId,
  tokenSecret: settings.tokenSecret,
});

const presentPrediction = async (
  context: RequestContext,
  caller: KeyCaller,
  view: JobView,
): Promise<Prediction> =>
  toPrediction(await presentJob(context, caller.organizationId, view), linkSettings(context, caller));

/** Returns how long the `Prefer: wait` header asks to wait for the result. */
function parsePreferWaitMs({ headers }: Request): number {
  const wait = /\bwait\b(?:=(\d+))?/i.exec(headers.get("Prefer") ?? "");
  return wait ? Math.min(LIMITS.waitSeconds, Number(wait[1] ?? Infinity)) * 1000 : 0;
}

/** Python's stable client states no timeout. It gives up half a second after the wait that it asks for. */
function findClientTimeoutMs(request: Request): number | undefined {
  const waitMs = parsePreferWaitMs(request);
  const isStablePython = request.headers.get("User-Agent")?.startsWith("replicate-python/1.");
  return isStablePython && waitMs > 0 ? waitMs + 500 : undefined;
}

/**
 * Parses a header such as `Cancel-After: 1m30s` into seconds. It limits only the wait for a provider, and a
 * job that has started is left to finish.
 */
function parseCancelAfter({ headers }: Request): number | undefined {
  const header = headers.get("Cancel-After");
  if (header === null) return undefined;
  if (!/^(\d{1,6}[hms]){0,3}\d{0,6}$/.test(header))
    throw new CapstanError("invalid_input", "Cancel-After must be a time such as 90s or 1m30s.");
  return [...header.matchAll(/(\d+)([hms]?)/g)].reduce(
    (sum, [, count, unit = ""]) => sum + Number(count) * (SECONDS_PER_UNIT[unit] ?? 1),
    0,
  );
}

async function createPrediction(
  context: RequestContext,
  caller: KeyCaller,
  model: string,
  body: PredictionRequest,
): Promise<Prediction> {
  const translation = translatePrediction(model, body);
  const events = body.webhook_events_filter ?? ["start", "completed"];
  const cancelAfter = parseCancelAfter(context.request);
  const submitted = await submitTranslated(context, caller, {
    ...translation,
    names: { ...translation.names, ...(cancelAfter !== undefined && { start_within: "Cancel-After" }) },
    clientTimeoutMs: findClientTimeoutMs(context.request),
    callback: {
      dialect: "replicate",
      onStart: events.includes("start"),
      onEnd: events.some((event) => event !== "start"),
    },
    sent: { start_within: cancelAfter },
  });

  return presentCreated(context, caller, submitted);
}

/** This is apart from `createPrediction`, so that the request's body is freed during the wait. */
async function presentCreated(
  context: RequestContext,
  caller: KeyCaller,
  submitted: JobView,
): Promise<Prediction> {
  // The wait is treated as a timeout, because Python's stable client allows hardly any longer.
  const wait = usableMs(parsePreferWaitMs(context.request)) / 1000;
  // A new prediction needs no logs yet, so without a wait the queue is not asked for an estimate.
  const generation =
    wait === 0
      ? await presentView(context, submitted)
      : await presentAdmitted(context, caller, submitted, wait);
  const prediction = await toPrediction(generation, linkSettings(context, caller));
  // The `run` method of Replicate's client treats any status but `starting` in this reply as finished.
  return prediction.status === "processing" ? { ...prediction, status: "starting" } : prediction;
}

const CREATE_ROUTE_FIELDS = {
  method: "POST",
  description: "`Prefer: wait` holds the reply for up to 55 s.",
  access: jobSubmitter,
  idempotent: true,
  query: TOLERANT_QUERY,
  body: PredictionRequest,
  bodyLimit: MEDIA_JSON_LIMIT,
  reply: Prediction,
  status: 201,
} as const;

export const predictionRoutes = [
  route({
    ...CREATE_ROUTE_FIELDS,
    id: "createPrediction",
    path: `${REPLICATE_PATH}/predictions`,
    summary: "Run a version",
    example: { version: "capstan/test-video", ...EXAMPLE },
    async handle({ caller, body, ...context }) {
      const version = parseInput(z.string(), body.version, "version");
      return createPrediction(context, caller, await findModelByVersion(context.env, version), body);
    },
  }),

  route({
    ...CREATE_ROUTE_FIELDS,
    id: "createModelPrediction",
    path: `${REPLICATE_PATH}/models/{owner}/{name}/predictions`,
    summary: "Run a model",
    example: EXAMPLE,
    handle: ({ caller, body, params, ...context }) =>
      createPrediction(context, caller, toModelId(params), body),
  }),

  route({
    id: "listPredictions",
    method: "GET",
    path: `${REPLICATE_PATH}/predictions`,
    summary: "List predictions, newest first",
    access: jobReader,
    query: PredictionListQuery,
    reply: replicatePageSchema(Prediction),
    async handle({ caller, query, ...context }) {
      const { items, nextCursor } = await readPredictionPage(caller, query);
      const generations = await presentJobs(context, caller.organizationId, items);
      const predictions = generations.map((generation) =>
        toPrediction(generation, linkSettings(context, caller)),
      );
      return toReplicatePage(context.request, await Promise.all(predictions), nextCursor);
    },
  }),

  route({
    id: "getPrediction",
    method: "GET",
    path: `${REPLICATE_PATH}/predictions/{id}`,
    summary: "Read a prediction",
    access: jobReader,
    query: TOLERANT_QUERY,
    reply: Prediction,
    handle: async ({ caller, params, ...context }) =>
      presentPrediction(context, caller, await caller.account.getJob(caller.key, params.id)),
  }),

  route({
    id: "cancelPrediction",
    method: "POST",
    path: `${REPLICATE_PATH}/predictions/{id}/cancel`,
    summary: "Cancel a prediction",
    access: jobReader,
    query: TOLERANT_QUERY,
    reply: Prediction,
    handle: async ({ caller, params, ...context }) =>
      presentPrediction(context, caller, await caller.account.cancelJob(caller.key, params.id)),
  }),

  route({
    id: "getReplicateWebhookSecret",
    method: "GET",
    path: `${REPLICATE_PATH}/webhooks/default/secret`,
    summary: "Read the secret that signs predictions' webhooks",
    description: "Not for a customer's key, since the whole organization shares the secret.",
    access: keyWithRole("inference", "master"),
    query: TOLERANT_QUERY,
    reply: z.object({ key: z.string() }),
    async handle({ caller, env }) {
      await caller.account.identify(caller.key);
      return { key: (await webhookSenderStub(env, caller.organizationId).defaultSecret()).secret };
    },
  }),
];

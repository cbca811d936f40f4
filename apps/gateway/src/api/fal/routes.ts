import {
  CapstanError,
  FalCancellation,
  FalInput,
  FalResult,
  FalStatus,
  FalUpload,
  FalUploadRequest,
  FalWebhookKeys,
  parseInput,
} from "@capstan/protocol";
import { z } from "zod";
import { anyone, jobReader, jobSubmitter, type KeyCaller } from "../http/access.ts";
import { FAL_PATH } from "../http/errors.ts";
import { MEDIA_JSON_LIMIT } from "../http/json-body.ts";
import { type RequestContext, route, TOLERANT_QUERY } from "../http/route.ts";
import { cancelRequest, readResult, readStatus, StatusQuery, streamStatus } from "./requests.ts";
import { SubmitQuery, submitRequest } from "./submit.ts";
import { parseTarget, TARGET_HEADER } from "./target.ts";
import { initiateUpload, linkRoutes, multipartRefusal } from "./uploads.ts";
import { readPublicKeys } from "./webhooks.ts";

/** The id alone finds a request, so `owner` and `app` are not read. */
const REQUEST_PATH = `${FAL_PATH}/queue/{owner}/{app}/requests/{id}` as const;

const EVENTS = { description: "The status each time that it changes.", mediaType: "text/event-stream" };

const SUBMISSION = {
  method: "POST",
  access: jobSubmitter,
  idempotent: true,
  body: FalInput,
  bodyLimit: MEDIA_JSON_LIMIT,
  example: { prompt: "a kite over dunes" },
} as const;

const PROXY = {
  path: `${FAL_PATH}/proxy`,
  description: `The \`proxyUrl\` of fal's JavaScript client. The header \`${TARGET_HEADER}\` says which call this is, and is never fetched.`,
  query: TOLERANT_QUERY,
} as const;

/** This is not `async`, so that a large body is freed while its job is waited for. */
function serveProxied(context: RequestContext, caller: KeyCaller, body: FalInput = {}) {
  const { method, headers } = context.request;
  const target = parseTarget(method === "HEAD" ? "GET" : method, headers.get(TARGET_HEADER));
  const toJson = (reply: object) => Response.json(reply);
  switch (target.call) {
    case "submit":
    case "run": {
      const service = target.call === "run" ? "run" : "queue";
      return submitRequest(
        context,
        caller,
        service,
        target.model,
        body,
        parseInput(SubmitQuery, target.query),
      );
    }
    case "status":
      return readStatus(context, caller, target.id, target.query).then(toJson);
    case "stream":
      return streamStatus(context, caller, target.id, target.query);
    case "result":
      return readResult(context, caller, target.id);
    case "cancel":
      return cancelRequest(caller, target.id).then(toJson);
    case "upload":
      return initiateUpload(context, caller, parseInput(FalUploadRequest, body).file_name).then(toJson);
    case "multipartUpload":
      throw multipartRefusal();
  }
}

export const falRoutes = [
  route({
    ...SUBMISSION,
    id: "submitFalRequest",
    path: `${FAL_PATH}/queue/{model}`,
    rest: "model",
    summary: "Queue a request",
    query: SubmitQuery,
    reply: FalStatus,
    handle: ({ caller, params, body, query, ...context }) =>
      submitRequest(context, caller, "queue", params.model, body, query),
  }),

  route({
    ...SUBMISSION,
    id: "runFalRequest",
    path: `${FAL_PATH}/run/{model}`,
    rest: "model",
    summary: "Run a request, and wait for its result",
    description:
      "A job that takes too long for one reply is cancelled, free of charge. Queue a long one instead.",
    query: SubmitQuery,
    reply: FalResult,
    handle: ({ caller, params, body, query, ...context }) =>
      submitRequest(context, caller, "run", params.model, body, query),
  }),

  route({
    id: "getFalStatus",
    method: "GET",
    path: `${REQUEST_PATH}/status`,
    summary: "Read a request's status",
    description: "A read that follows another closely is held for up to 2 s, or until the request ends.",
    access: jobReader,
    query: StatusQuery,
    reply: FalStatus,
    handle: ({ caller, params, query, ...context }) => readStatus(context, caller, params.id, query),
  }),

  route({
    id: "streamFalStatus",
    method: "GET",
    path: `${REQUEST_PATH}/status/stream`,
    summary: "Follow a request's status",
    access: jobReader,
    query: StatusQuery,
    otherReplies: { 200: EVENTS },
    handle: ({ caller, params, query, ...context }) => streamStatus(context, caller, params.id, query),
  }),

  route({
    id: "getFalResult",
    method: "GET",
    path: REQUEST_PATH,
    summary: "Read a request's result",
    access: jobReader,
    query: TOLERANT_QUERY,
    reply: FalResult,
    handle: ({ caller, params, ...context }) => readResult(context, caller, params.id),
  }),

  route({
    id: "cancelFalRequest",
    method: "PUT",
    path: `${REQUEST_PATH}/cancel`,
    summary: "Cancel a request",
    access: jobReader,
    query: TOLERANT_QUERY,
    reply: FalCancellation,
    handle: ({ caller, params }) => cancelRequest(caller, params.id),
  }),

  route({
    ...PROXY,
    ...SUBMISSION,
    id: "postFalProxy",
    summary: "Queue or run a request, or start an upload",
    reply: z.union([FalStatus, FalResult, FalUpload]),
    handle: ({ caller, body, ...context }) => serveProxied(context, caller, body),
  }),

  route({
    ...PROXY,
    id: "getFalProxy",
    method: "GET",
    summary: "Read a request's status or result",
    access: jobReader,
    reply: z.union([FalStatus, FalResult]),
    otherReplies: { 200: { ...EVENTS, description: "The status or the result, or a stream of statuses." } },
    handle: ({ caller, ...context }) => serveProxied(context, caller),
  }),

  route({
    ...PROXY,
    id: "putFalProxy",
    method: "PUT",
    summary: "Cancel a request",
    access: jobReader,
    reply: FalCancellation,
    handle: ({ caller, ...context }) => serveProxied(context, caller),
  }),

  ...linkRoutes,

  route({
    id: "getFalWebhookKeys",
    method: "GET",
    path: `${FAL_PATH}/webhooks/{organization}/jwks.json`,
    summary: "Read the public key of an organization's webhooks",
    access: anyone,
    reply: FalWebhookKeys,
    handle({ params, settings }) {
      if (!/^org_\w{1,60}$/.test(params.organization))
        throw new CapstanError(
          "not_found",
          "Put your organization's id in this URL. GET /v1/account shows it.",
        );
      return readPublicKeys(settings.tokenSecret, params.organization);
    },
  }),
];

import { costMicros, findModel, type ModelSpec, modeOf } from "@capstan/catalog";
import { CapstanError, type DryRun, type GenerationRequest, toUsd } from "@capstan/protocol";
import type { Admission } from "../../account/admission.ts";
import type { JobView } from "../../account/generations.ts";
import { type JobFile, ticketOf } from "../../account/job.ts";
import { newId } from "../../ids.ts";
import { erase } from "../../media/erase.ts";
import { jobMediaKey, jobPrefix } from "../../media/keys.ts";
import { screen } from "../../moderation/screen.ts";
import { checkUrl } from "../../outbound/guard.ts";
import { draftOrder, type OrderRequest } from "../../policy/order.ts";
import { resolvedInputOf } from "../../present/generation.ts";
import { queueOf } from "../../queue/stub.ts";
import type { KeyCaller } from "../access.ts";
import { idempotencyOf } from "../idempotency.ts";
import { type Exchange, originOf } from "../route.ts";
import {
  copyTo,
  factsOf,
  isDataUri,
  isStored,
  mediaFieldsOf,
  type Received,
  receive,
  withoutMedia,
} from "./inputs.ts";

function orderRequestOf(
  { request: http, context }: Exchange,
  request: GenerationRequest,
  received: Received[] = [],
): OrderRequest {
  const [randomSeed = 0] = crypto.getRandomValues(new Uint32Array(1));
  return {
    model: request.model,
    input: withoutMedia(request.input),
    facts: { randomSeed, ...factsOf(received) },
    routing: request.routing,
    files: [],
    startWithinMs: Math.round(request.start_within * 1000),
    metadata: request.metadata,
    webhookUrl: request.webhook_url ?? null,
    origin: originOf(http),
    requestId: context.var.requestId,
  };
}

/** A negative prompt is left out: naming there what one does not want is no offence. */
function screenPrompts({ env }: Exchange, { account, key }: KeyCaller, { input }: GenerationRequest) {
  const prompts = [input.prompt, ...(input.segments ?? []).map(({ prompt }) => prompt)];
  return screen(env, prompts.join("\n"), () => account.identify(key));
}

/** Checks all that can be checked without the `Account`, and returns the request's model. */
function checked(exchange: Exchange, request: GenerationRequest): ModelSpec {
  if (request.webhook_url !== undefined) checkUrl(request.webhook_url, "webhook_url", exchange.settings);
  const model = findModel(request.model);
  modeOf(model, request.input);
  return model;
}

/** The limits go into the reply's headers either way. */
function jobOf({ context }: Exchange, admission: Admission): JobView {
  context.set("limits", admission.limits);
  if ("view" in admission) return admission.view;
  throw new CapstanError(admission.refusal.code, admission.refusal.message, admission.refusal);
}

/** One at a time, so that only one input's buffers are in memory. */
async function receiveAll(
  exchange: Exchange,
  caller: KeyCaller,
  request: GenerationRequest,
  jobId: string,
): Promise<Received[]> {
  const received: Received[] = [];
  for (const field of mediaFieldsOf(request.input)) {
    received.push(
      await receive(exchange, caller, field, jobMediaKey(caller.organizationId, jobId, field.name)),
    );
  }
  return received;
}

/** Erases what was staged for a job that will not be. If this fails, the `Account` does it later. */
function discard({ context, env }: Exchange, { organizationId }: KeyCaller, jobId: string): void {
  context.executionCtx.waitUntil(erase(env.MEDIA, { prefix: jobPrefix(organizationId, jobId) }));
}

/** The one way in for a job. A repeat of an earlier request returns that request's job. */
export async function submit(
  exchange: Exchange,
  caller: KeyCaller,
  request: GenerationRequest,
): Promise<JobView> {
  const { account, key, organizationId } = caller;
  const model = checked(exchange, request);
  const jobId = newId("gen");
  const submission = {
    jobId,
    idempotency: await idempotencyOf(exchange.request, { ...request, wait: undefined }),
  };
  const objection = await screenPrompts(exchange, caller, request);
  if (objection) {
    // The policy may have changed since this same request was accepted.
    const repeat = await account.repeatOf(key, submission);
    if (!repeat) throw objection;
    return jobOf(exchange, repeat);
  }
  if (mediaFieldsOf(request.input).length === 0) {
    return jobOf(exchange, await account.admit(key, submission, orderRequestOf(exchange, request)));
  }

  const earlier = await account.stageInputs(key, submission, model.id);
  if (earlier) return jobOf(exchange, earlier);
  try {
    const received = await receiveAll(exchange, caller, request, jobId);
    const order = orderRequestOf(exchange, request, received);
    const files: JobFile[] = [];
    for (const input of received) {
      const { name, reference, media } = input;
      const own = {
        key: jobMediaKey(organizationId, jobId, name),
        contentType: media.contentType,
        sizeBytes: media.sizeBytes,
      };
      await copyTo(exchange.env.MEDIA, input, own.key);
      files.push({ ...own, name, reference: isDataUri(reference) ? null : reference });
    }
    const view = jobOf(exchange, await account.admit(key, submission, { ...order, files }));
    if (view.job.id !== jobId) discard(exchange, caller, jobId);
    return view;
  } catch (error) {
    // After any other failure the job may have been admitted.
    if (error instanceof CapstanError) discard(exchange, caller, jobId);
    throw error;
  }
}

/** Media that is not yet stored has to be, for a moment, to be read. */
async function examineInputs(
  exchange: Exchange,
  caller: KeyCaller,
  request: GenerationRequest,
  model: ModelSpec,
): Promise<Received[]> {
  const jobId = newId("gen");
  if (mediaFieldsOf(request.input).every(isStored)) return receiveAll(exchange, caller, request, jobId);
  await caller.account.stageInputs(caller.key, { jobId, idempotency: null }, model.id);
  return receiveAll(exchange, caller, request, jobId).finally(() => discard(exchange, caller, jobId));
}

/** Resolves and prices a request under the key's policies. Nothing is kept, held or counted. */
export async function dryRun(
  exchange: Exchange,
  caller: KeyCaller,
  request: GenerationRequest,
): Promise<DryRun> {
  const model = checked(exchange, request);
  const rules = await caller.account.rules(caller.key);
  const objection = await screenPrompts(exchange, caller, request);
  if (objection) throw objection;
  const received = await examineInputs(exchange, caller, request, model);
  const order = draftOrder(orderRequestOf(exchange, request, received), rules);
  const references = received
    .filter(({ reference }) => !isDataUri(reference))
    .map(({ name, reference }) => [name, reference]);
  const nowMs = Date.now();
  const lastInLine = {
    id: "",
    seq: Number.MAX_SAFE_INTEGER,
    round: 1,
    createdMs: nowMs,
    order,
    attempts: [],
  };
  const { queue, likelyAskMicros } = await queueOf(exchange.env, order.pool).outlook(
    ticketOf(caller.organizationId, lastInLine, nowMs),
  );
  return {
    object: "dry_run",
    model: order.model,
    mode: order.mode,
    input: resolvedInputOf(order.input, Object.fromEntries(references)),
    plan: order.plan,
    warnings: order.warnings,
    quantity: order.quantity,
    unit: order.unit,
    max_cost_usd: toUsd(order.holdMicros),
    estimate: {
      ...queue,
      cost_usd: likelyAskMicros === null ? null : toUsd(costMicros(likelyAskMicros, order.quantity)),
    },
  };
}

import { costMicros, findModel, type ModelSpec, planVideo, type Size } from "@capstan/catalog";
import { CapstanError, type DryRun, type GenerationRequest, toMicros, toUsd } from "@capstan/protocol";
import type { Admission } from "../../account/admission.ts";
import type { JobView } from "../../account/generations.ts";
import { type JobInput, type Order, ticketOf } from "../../account/job.ts";
import { newId } from "../../ids.ts";
import { erase } from "../../media/erase.ts";
import { admitImage, imageAllowance } from "../../media/image.ts";
import { jobMediaKey, jobPrefix } from "../../media/keys.ts";
import { store } from "../../media/store.ts";
import { checkUrl } from "../../outbound/guard.ts";
import { narrow } from "../../policy/access.ts";
import { STEPS } from "../../policy/meter.ts";
import { queueOf } from "../../queue/stub.ts";
import type { KeyCaller } from "../access.ts";
import { idempotencyOf } from "../idempotency.ts";
import type { Exchange } from "../route.ts";
import { isDataUri, openInput } from "./inputs.ts";

const IMAGE = "input.image";

function orderOf(exchange: Exchange, model: ModelSpec, request: GenerationRequest, image?: Size): Order {
  const [randomSeed = 0] = crypto.getRandomValues(new Uint32Array(1));
  const planned = planVideo(model, request.input, { randomSeed, image });
  const { max_price_usd, providers = [] } = request.routing;
  const ceilingMicros = max_price_usd === undefined ? model.listPriceMicros : toMicros(max_price_usd);
  return {
    ...planned,
    model: model.id,
    pool: model.pool,
    unit: model.unit,
    files: [],
    ceilingMicros,
    holdMicros: costMicros(ceilingMicros, planned.quantity),
    providers,
    deniedProviders: [],
    amounts: { video_seconds: Math.round(planned.input.duration * STEPS.video_seconds) },
    startWithinMs: Math.round(request.start_within * 1000),
    metadata: request.metadata,
    webhookUrl: request.webhook_url ?? null,
    origin: new URL(exchange.request.url).origin,
  };
}

/** Checks all that can be checked without the `Account`, and returns the request's model. */
function checked(exchange: Exchange, request: GenerationRequest): ModelSpec {
  if (request.webhook_url !== undefined) checkUrl(request.webhook_url, "webhook_url", exchange.settings);
  return findModel(request.model);
}

/** The limits go into the reply's headers either way. */
function jobOf({ context }: Exchange, admission: Admission): JobView {
  context.set("limits", admission.limits);
  if ("view" in admission) return admission.view;
  throw new CapstanError(admission.refusal.code, admission.refusal.message, admission.refusal);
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
  const reference = request.input.image;
  if (reference === undefined) {
    return jobOf(exchange, await account.admit(key, submission, orderOf(exchange, model, request)));
  }

  const earlier = await account.stageInputs(key, submission, model.id);
  if (earlier) return jobOf(exchange, earlier);
  const { MEDIA } = exchange.env;
  const discard = () =>
    exchange.context.executionCtx.waitUntil(erase(MEDIA, { prefix: jobPrefix(organizationId, jobId) }));
  try {
    // The job gets a copy of its own, which neither the file's expiry nor a changing URL can touch.
    const { facts, body } = await admitImage(await openInput(exchange, caller, reference, IMAGE), IMAGE);
    const order = orderOf(exchange, model, request, facts);
    const stored = await store(
      MEDIA,
      jobMediaKey(organizationId, jobId, "image"),
      body,
      imageAllowance(IMAGE),
    );
    const image: JobInput = {
      name: "image",
      reference: isDataUri(reference) ? null : reference,
      key: stored.key,
      contentType: facts.contentType,
      sizeBytes: stored.size,
    };
    const view = jobOf(exchange, await account.admit(key, submission, { ...order, files: [image] }));
    if (view.job.id !== jobId) discard();
    return view;
  } catch (error) {
    // After any other failure the job may have been admitted. If it was not, the Account erases what was staged.
    if (error instanceof CapstanError) discard();
    throw error;
  }
}

/** Resolves and prices a request under the key's policies. Nothing is stored, held or counted. */
export async function dryRun(
  exchange: Exchange,
  caller: KeyCaller,
  request: GenerationRequest,
): Promise<DryRun> {
  const model = checked(exchange, request);
  const rules = await caller.account.rules(caller.key);
  const reference = request.input.image;
  const image = reference && (await admitImage(await openInput(exchange, caller, reference, IMAGE), IMAGE));
  if (image) await image.body.stream.cancel();

  const order = narrow(orderOf(exchange, model, request, image ? image.facts : undefined), rules);
  const nowMs = Date.now();
  const lastInLine = {
    id: "",
    seq: Number.MAX_SAFE_INTEGER,
    round: 1,
    createdMs: nowMs,
    order,
    attempts: [],
  };
  const { queue, lowestAskMicros } = await queueOf(exchange.env, order.pool).outlook(
    ticketOf(caller.organizationId, lastInLine, nowMs),
  );
  return {
    object: "dry_run",
    model: order.model,
    mode: order.mode,
    input: { ...order.input, image: reference && !isDataUri(reference) ? reference : undefined },
    plan: order.plan,
    warnings: order.warnings,
    quantity: order.quantity,
    unit: order.unit,
    max_cost_usd: toUsd(order.holdMicros),
    estimate: {
      ...queue,
      cost_usd: lowestAskMicros === null ? null : toUsd(costMicros(lowestAskMicros, order.quantity)),
    },
  };
}

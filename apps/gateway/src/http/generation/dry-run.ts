import { costMicros } from "@capstan/catalog";
import { type DryRun, type GenerationRequest, toUsd } from "@capstan/protocol";
import { ticketOf } from "../../account/job.ts";
import { newId } from "../../ids.ts";
import { draftOrder } from "../../policy/order.ts";
import { resolvedInputOf } from "../../present/generation.ts";
import { queueOf } from "../../queue/stub.ts";
import type { KeyCaller } from "../access.ts";
import type { Exchange } from "../route.ts";
import { isDataUri, isStored, type Received } from "./inputs.ts";
import { discard, intakeOf, objectionTo, receiveAll } from "./intake.ts";
import { type Intake, orderRequestOf } from "./order-request.ts";

/** Media that is not yet stored has to be, for a moment, to be read. */
async function examineInputs(intake: Intake): Promise<Received[]> {
  const { caller, brief } = intake;
  const jobId = newId("gen");
  if (brief.media.every(isStored)) return receiveAll(intake, jobId);
  await caller.account.stageInputs(caller.key, { jobId, idempotency: null }, brief.model);
  return receiveAll(intake, jobId).finally(() => discard(intake, jobId));
}

/** Resolves and prices a request under the key's policies. Nothing is kept, held or counted. */
export async function dryRun(
  exchange: Exchange,
  caller: KeyCaller,
  request: GenerationRequest,
): Promise<DryRun> {
  const intake = intakeOf(exchange, caller, request, {});
  const rules = await caller.account.rules(caller.key);
  const objection = await objectionTo(intake);
  if (objection) throw objection;
  const received = await examineInputs(intake);
  const order = draftOrder(await orderRequestOf(intake, received), rules);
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
  const ticket = ticketOf(caller.organizationId, lastInLine, nowMs);
  const { queue, likelyAsk, likelyClips } = await queueOf(exchange.env, order.pool).outlook(ticket);
  return {
    object: "dry_run",
    model: order.model,
    kind: order.work.kind,
    mode: order.work.mode,
    input: resolvedInputOf(order.work, Object.fromEntries(references)),
    plan: order.work.plan,
    warnings: order.warnings,
    quantity: order.quantity,
    unit: order.unit,
    max_cost_usd: toUsd(order.holdMicros),
    estimate: { ...queue, cost_usd: likelyAsk && toUsd(costMicros(likelyAsk, order)), clips: likelyClips },
  };
}

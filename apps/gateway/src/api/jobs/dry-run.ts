import { costMicros, type Price } from "@capstan/catalog";
import { type DryRun, type GenerationRequest, toUsd } from "@capstan/protocol";
import { buildOrder, type OrderRequest } from "../../account/jobs/order.ts";
import { viewerUnder } from "../../account/limits/policy.ts";
import { showOrder } from "../../jobs/shown.ts";
import { kindModule } from "../../kinds/index.ts";
import { findRuleRefusal } from "../../moderation/screen.ts";
import { newId } from "../../platform/ids.ts";
import { buildTicket } from "../../queue/ticket.ts";
import { currentQueueMap } from "../../queue-map/cache.ts";
import { findQueue } from "../../queue-map/map.ts";
import { queueStub } from "../../stubs.ts";
import type { KeyCaller } from "../http/access.ts";
import { forCustomer } from "../http/customer.ts";
import type { RequestContext } from "../http/route.ts";
import { discardInputs, isDataUri, isStored, type ReceivedInput, receiveInputs } from "./inputs.ts";
import { completeRequest, joinPrompts, parseRequest } from "./request.ts";
import { withCleanUp } from "./staging.ts";

/** Measures a request's media. Media that is not yet in R2 is stored there to be read, and then erased. */
async function measureInputs(
  context: RequestContext,
  caller: KeyCaller,
  { model, subject }: OrderRequest,
): Promise<ReceivedInput[]> {
  const fields = kindModule(subject).mediaFields(subject);
  const staging = { submission: { jobId: newId("gen"), idempotency: null }, model };
  if (fields.every(isStored)) return receiveInputs(context, caller, staging, fields);
  await caller.account.stageInputs(caller.key, staging.submission, model);
  const receiving = receiveInputs(context, caller, staging, fields);
  return withCleanUp(context, receiving, () => discardInputs(caller, staging));
}

/** Resolves and prices a request under the key's policies. Nothing is kept, held or counted, and Llama Guard is not asked. */
export async function dryRun(
  context: RequestContext,
  sender: KeyCaller,
  request: GenerationRequest,
  warnings: string[] = [],
): Promise<DryRun> {
  const caller = forCustomer(sender, request.customer_id);
  const draft = parseRequest(context, caller, request, { warnings });
  const kind = kindModule(draft.subject);
  const rules = await caller.account.rules(caller.key);
  const refusal = await findRuleRefusal(context.env, joinPrompts(draft));
  if (refusal) throw refusal;
  const received = await measureInputs(context, caller, draft);
  const isOversized = kind.oversizedInput(draft.subject) !== undefined;
  const { order, hidesWholesale } = showOrder(
    buildOrder(await completeRequest(context, caller, draft, received, isOversized), rules),
    viewerUnder(rules),
  );
  const references = received
    .filter(({ reference }) => !isDataUri(reference))
    .map(({ name, reference }) => [name, reference]);

  const nowMs = Date.now();
  const customerRule = rules.find(({ owner }) => owner === "customer");
  const hypotheticalJob = {
    customer: customerRule ? { id: customerRule.subject } : null,
    id: "",
    seq: Number.MAX_SAFE_INTEGER,
    round: 1,
    createdMs: nowMs,
    order,
    attempts: [],
    hidesWholesale,
  };
  const ticket = buildTicket(caller.organizationId, hypotheticalJob, nowMs);
  const queueName = findQueue(await currentQueueMap(context.env), order);
  const { queue, likelyAsk, likelyClips } = await queueStub(context.env, queueName).outlook(ticket);
  const costAt = (price: Price | null | undefined) =>
    price && queue.providers_online > 0 ? toUsd(costMicros(price, order)) : null;
  const { customerPrice, customerHoldMicros } = order;
  return {
    object: "dry_run",
    model: order.model,
    kind: order.work.kind,
    mode: order.work.mode,
    input: kind.presentInput(order.work, Object.fromEntries(references)),
    plan: order.work.plan,
    warnings: order.warnings,
    quantity: order.quantity,
    unit: order.unit,
    max_cost_usd: toUsd(order.holdMicros),
    ...(customerHoldMicros !== undefined && { customer_max_cost_usd: toUsd(customerHoldMicros) }),
    estimate: { ...queue, cost_usd: costAt(hidesWholesale ? customerPrice : likelyAsk), clips: likelyClips },
  };
}

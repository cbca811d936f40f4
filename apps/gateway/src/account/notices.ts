import type { BillingEvent, WebhookEvent } from "@capstan/protocol";
import { billingEventOf, type UsageRecord } from "../db/usage.ts";
import { newId } from "../ids.ts";
import { isFirst } from "../objects/idempotency.ts";
import { type Gauge, statusOf } from "../policy/limits.ts";
import { DAY_MS } from "../policy/windows.ts";
import type { Notice } from "../webhooks/notice.ts";
import type { Caller } from "./caller.ts";
import { chargeOf, type EndedJob, type Job } from "./job.ts";
import { profileOf } from "./organization.ts";
import type { Scope } from "./scope.ts";

/** A limit is reported once a window, but at most once a minute and, while it keeps refusing, at least once a day. */
const MIN_REPORT_GAP_MS = 60_000;
const MAX_REPORT_GAP_MS = DAY_MS;

/** An organization that has never registered an endpoint does not wake its `WebhookSender`. */
function notify(scope: Scope, notice: Notice, job?: Job): void {
  if (job?.order.callback || profileOf(scope).usesWebhooks) scope.outbox.add("webhooks", notice);
}

/** Only a request's own webhook can ask for this. */
export function notifyStarted(scope: Scope, job: Job): void {
  const event = { id: newId("evt"), type: "generation.started", timeMs: scope.nowMs, job } as const;
  if (job.order.callback?.onStart) notify(scope, { kind: "event", event }, job);
}

export function notifyEnded(scope: Scope, job: EndedJob, usage: UsageRecord): void {
  const type = `generation.${job.state.status}` as const;
  notify(scope, { kind: "event", event: { id: newId("evt"), type, timeMs: scope.nowMs, job } }, job);
  if (chargeOf(job)) notifyCharge(scope, billingEventOf(usage));
}

export function notifyCharge(scope: Scope, charge: BillingEvent): void {
  notify(scope, { kind: "charge", charge });
}

export function notifyEvent<Type extends "balance.low" | "limit.reached" | "payout.paid">(
  scope: Scope,
  type: Type,
  data: Extract<WebhookEvent, { type: Type }>["data"],
): void {
  notify(scope, { kind: "event", event: { id: newId("evt"), type, timeMs: scope.nowMs, data } });
}

export function notifyDeleted(scope: Scope, job: Job): void {
  notify(scope, { kind: "redaction", job }, job);
}

export function notifyLimitReached(scope: Scope, { key, customer }: Caller, gauge: Gauge): void {
  if (!profileOf(scope).usesWebhooks) return;
  const leftMs = gauge.limit.window ? gauge.resetsMs - scope.nowMs : 0;
  const gapMs = Math.min(MAX_REPORT_GAP_MS, Math.max(MIN_REPORT_GAP_MS, leftMs));
  if (!isFirst(scope, JSON.stringify([gauge.subject, gauge.limit]), gapMs)) return;
  notifyEvent(scope, "limit.reached", {
    ...statusOf(gauge),
    customer_id: customer?.externalId ?? null,
    key_id: key.id,
  });
}

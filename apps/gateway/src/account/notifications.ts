import type { BillingEvent, EventType, WebhookEvent } from "@capstan/protocol";
import { type EndedJob, findCharge, type Job } from "../jobs/job.ts";
import { isFirstTime } from "../platform/durable/idempotency.ts";
import { newId } from "../platform/ids.ts";
import { toBillingEvent, type UsageRecord } from "../platform/postgres/usage.ts";
import { DAY_MS } from "../platform/time.ts";
import type { Notice } from "../webhooks/notice.ts";
import type { Caller } from "./access/authenticate.ts";
import { findCustomerByExternalId } from "./access/customer-store.ts";
import { type LimitUsage, toLimitStatus } from "./limits/limit-usage.ts";
import { requireProfile } from "./profile.ts";
import type { Scope } from "./scope.ts";

/**
 * A limit that keeps refusing jobs is reported once per window, but at most once a minute and at least once a
 * day.
 */
const MIN_REPORT_GAP_MS = 60_000;
const MAX_REPORT_GAP_MS = DAY_MS;

/**
 * Queues a notice for the `WebhookSender`. To avoid waking it needlessly, the notice is dropped if the
 * organization has never registered an endpoint and the job has no webhook of its own.
 */
function notify(scope: Scope, notice: Notice, job?: Job): void {
  if (job?.order.callback || requireProfile(scope).usesWebhooks) scope.outbox.add("webhooks", notice);
}

/**
 * Sends `generation.started`, if the job's own webhook asked for it.
 * Registered endpoints never get this event.
 */
export function notifyStarted(scope: Scope, job: Job): void {
  const event = { id: newId("evt"), type: "generation.started", timeMs: scope.nowMs, job } as const;
  if (job.order.callback?.onStart) notify(scope, { kind: "event", event }, job);
}

export function notifyEnded(scope: Scope, job: EndedJob, usage: UsageRecord): void {
  const type = `generation.${job.state.status}` as const;
  notify(scope, { kind: "event", event: { id: newId("evt"), type, timeMs: scope.nowMs, job } }, job);
  if (findCharge(job)) notifyCharge(scope, toBillingEvent(usage));
}

export function notifyCharge(scope: Scope, charge: BillingEvent): void {
  notify(scope, { kind: "charge", charge });
}

/** Returns the `id` of the customer that an event names, by which an erasure finds the event. */
const findNamedCustomer = (scope: Scope, data: object): string | undefined =>
  "customer_id" in data && typeof data.customer_id === "string"
    ? findCustomerByExternalId(scope, data.customer_id)?.id
    : undefined;

export function notifyEvent<Type extends Exclude<EventType, `generation.${string}` | "billing.usage">>(
  scope: Scope,
  type: Type,
  data: Extract<WebhookEvent, { type: Type }>["data"],
): void {
  const customer = findNamedCustomer(scope, data);
  notify(scope, { kind: "event", event: { id: newId("evt"), type, timeMs: scope.nowMs, data, customer } });
}

export function notifyDeleted(scope: Scope, job: Job): void {
  notify(scope, { kind: "redaction", job }, job);
}

export function notifyMetadataErased(scope: Scope, jobId: string): void {
  notify(scope, { kind: "metadata", jobId });
}

export function notifyLimitReached(scope: Scope, { key, customer }: Caller, usage: LimitUsage): void {
  // A token is meant to be spent, and the customer can have another.
  if (usage.owner === "token" || !requireProfile(scope).usesWebhooks) return;
  const leftMs = usage.limit.window ? usage.resetsMs - scope.nowMs : 0;
  const gapMs = Math.min(MAX_REPORT_GAP_MS, Math.max(MIN_REPORT_GAP_MS, leftMs));
  if (!isFirstTime(scope, JSON.stringify([usage.subject, usage.limit]), gapMs)) return;
  notifyEvent(scope, "limit.reached", {
    ...toLimitStatus(usage),
    customer_id: customer?.externalId ?? null,
    key_id: key.id,
  });
}

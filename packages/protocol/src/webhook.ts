import { z } from "zod";
import type { Dispute } from "./billing/dispute.ts";
import type { Payout, TopUp } from "./billing/payment.ts";
import type { BillingEvent } from "./billing/usage.ts";
import type { LowCustomerBalance } from "./billing/wallet.ts";
import { deletedReply, label, OverlapSeconds, PageQuery, Timestamp, WebhookUrl } from "./fields.ts";
import type { Generation } from "./generations/generation.ts";
import type { LimitStatus } from "./policy/policy.ts";

export const EventType = z.enum([
  "generation.completed",
  "generation.failed",
  "generation.cancelled",
  "billing.usage",
  "balance.low",
  "customer.balance_low",
  "top_up.succeeded",
  "top_up.failed",
  "top_up.requires_action",
  "limit.reached",
  "dispute.opened",
  "dispute.updated",
  "dispute.closed",
  "payout.paid",
  "payout.failed",
  "payout.reversed",
  "payout_account.changed",
]);
export type EventType = z.infer<typeof EventType>;

export const EventFilter = z.enum([...EventType.options, "generation.*", "*"]);
export type EventFilter = z.infer<typeof EventFilter>;

export type LimitReached = LimitStatus & { customer_id: string | null; key_id: string };

/** The body of a delivery. `id` is also its `webhook-id` header, and is the same on every retry and replay. */
export type WebhookEvent = { id: string; timestamp: string } & (
  | { type: "generation.completed" | "generation.failed" | "generation.cancelled"; data: Generation }
  | { type: "billing.usage"; data: { events: BillingEvent[] } }
  | { type: "customer.balance_low"; data: LowCustomerBalance }
  | { type: "limit.reached"; data: LimitReached }
  | { type: "dispute.opened"; data: Dispute }
  | { type: "dispute.updated"; data: Dispute }
  | { type: "dispute.closed"; data: Dispute }
  | { type: "top_up.succeeded"; data: TopUp }
  | { type: "top_up.failed"; data: TopUp }
  | { type: "top_up.requires_action"; data: TopUp }
  | { type: "balance.low"; data: { balance_usd: number; low_balance_usd: number } }
  | { type: "payout.paid"; data: Payout }
  | { type: "payout.failed"; data: Payout }
  | { type: "payout.reversed"; data: Payout }
  | { type: "payout_account.changed"; data: { change: "created" | "removed"; key_id: string } }
  | { type: "webhook.test"; data: { webhook_id: string } }
);

const EventFilters = z.array(EventFilter).min(1).max(32);

export const WebhookRequest = z.strictObject({
  url: WebhookUrl,
  events: EventFilters.default(["*"]),
  description: label(200).nullable().default(null),
});
export type WebhookRequest = z.infer<typeof WebhookRequest>;

export const WebhookChanges = z.strictObject({
  url: WebhookUrl.optional(),
  events: EventFilters.optional(),
  description: label(200).nullable().optional(),
  enabled: z.boolean().optional(),
});
export type WebhookChanges = z.infer<typeof WebhookChanges>;

export const Webhook = z
  .object({
    id: z.string(),
    object: z.literal("webhook"),
    url: z.string(),
    events: z.array(EventFilter),
    description: z.string().nullable(),
    enabled: z.boolean(),
    disabled_reason: z.string().nullable(),
    created_at: Timestamp,
  })
  .meta({ id: "Webhook" });
export type Webhook = z.infer<typeof Webhook>;

export const WebhookSecret = z.object({
  secret: z.string(),
  previous_expires_at: Timestamp.nullable().describe(
    "Until then, deliveries are also signed with the last secret.",
  ),
});
export type WebhookSecret = z.infer<typeof WebhookSecret>;

export const WebhookWithSecret = Webhook.extend(WebhookSecret.shape);
export type WebhookWithSecret = z.infer<typeof WebhookWithSecret>;

export const SecretRotation = z.strictObject({ overlap_seconds: OverlapSeconds.default(24 * 3600) });

export const DeletedWebhook = deletedReply("webhook");
export type DeletedWebhook = z.infer<typeof DeletedWebhook>;

export const DeliveryStatus = z.enum(["pending", "succeeded", "failed"]);
export type DeliveryStatus = z.infer<typeof DeliveryStatus>;

export const DeliveryAttempt = z.object({
  at: Timestamp,
  status_code: z.int().nullable(),
  error: z.string().nullable(),
  duration_ms: z.int(),
});
export type DeliveryAttempt = z.infer<typeof DeliveryAttempt>;

export const Delivery = z
  .object({
    id: z.string(),
    object: z.literal("delivery"),
    webhook_id: z.string().nullable().describe("Null for a request's own `webhook_url`."),
    url: z.string(),
    event_id: z.string(),
    event_type: z.string(),
    status: DeliveryStatus,
    attempts: z.array(DeliveryAttempt),
    next_attempt_at: Timestamp.nullable(),
    created_at: Timestamp,
  })
  .meta({ id: "Delivery" });
export type Delivery = z.infer<typeof Delivery>;

export const DeliveryWithEvent = Delivery.extend({
  event: z.object({ id: z.string(), type: z.string(), timestamp: Timestamp, data: z.unknown() }),
});
export type DeliveryWithEvent = z.infer<typeof DeliveryWithEvent>;

export const DeliveryListQuery = PageQuery.extend({
  webhook_id: z.string().max(64).optional(),
  status: DeliveryStatus.optional(),
});
export type DeliveryListQuery = z.infer<typeof DeliveryListQuery>;

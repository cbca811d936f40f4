export type {
  Account,
  AuditEntry,
  BillingEvent,
  ChatInput,
  Customer,
  Delivery,
  DryRun,
  ErrorCode,
  Generation,
  GenerationInput,
  ImageInput,
  Invitation,
  Key,
  LeasedJob,
  LedgerEntry,
  Limit,
  LimitStatus,
  List,
  Media,
  Member,
  Model,
  NewKey,
  Payout,
  Policy,
  Provider,
  ProviderStatus,
  Report,
  Routing,
  Session,
  StoredFile,
  TopUp,
  UsageRow,
  VideoInput,
  Webhook,
  WebhookEvent,
} from "@capstan/protocol";
export { CapstanError } from "@capstan/protocol";
export { backoffMs, sleep } from "./backoff.ts";
export { Capstan, type UsageParams } from "./client.ts";
export { GenerationError, type GenerationParams, type WaitOptions } from "./generations.ts";
export type { Lease } from "./lease.ts";
export { type PageParams, paginate } from "./pages.ts";
export { ProxyError } from "./proxy-error.ts";
export type { PollParams, PollReply } from "./queue.ts";
export {
  type CallOptions,
  type ClientOptions,
  ConnectionError,
  type CreateOptions,
  DEFAULT_URL,
  isTransient,
} from "./transport.ts";
export { verifyWebhook } from "./verify-webhook.ts";

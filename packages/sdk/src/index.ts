export type {
  Account,
  AuditEntry,
  BillingEvent,
  ChatInput,
  Customer,
  CustomerErasure,
  Delivery,
  Dispute,
  DryRun,
  EarningHold,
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
  MonthlyStatement,
  NewKey,
  PaymentMethod,
  Payout,
  Policy,
  Pricing,
  Provider,
  ProviderStatus,
  Report,
  Routing,
  Session,
  StoredFile,
  Token,
  TopUp,
  UsageReport,
  UsageRow,
  UsageTotals,
  VideoInput,
  Wallet,
  WalletEntry,
  Webhook,
  WebhookEvent,
} from "@capstan/protocol";
export { CapstanError } from "@capstan/protocol";
export { Capstan, type UsageParams } from "./client.ts";
export { type PageParams, paginate } from "./http/pages.ts";
export { ProxyError } from "./http/proxy-error.ts";
export { backoffMs, sleep } from "./http/timing.ts";
export {
  type CallOptions,
  type ClientOptions,
  ConnectionError,
  type CreateOptions,
  DEFAULT_URL,
  isTransient,
} from "./http/transport.ts";
export { GenerationError, type GenerationParams, type WaitOptions } from "./resources/generations.ts";
export type { TaskLease } from "./resources/inspection.ts";
export type { Lease } from "./resources/lease.ts";
export type { InspectionPollParams, PollParams, PollReply } from "./resources/queue.ts";
export type { TokenParams } from "./resources/tokens.ts";
export { verifyWebhook } from "./verify-webhook.ts";

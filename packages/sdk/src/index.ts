export type {
  Account,
  DryRun,
  ErrorCode,
  Generation,
  LeasedJob,
  LedgerEntry,
  List,
  Media,
  Model,
  Provider,
  StoredFile,
  UsageRow,
  VideoInput,
} from "@capstan/protocol";
export { CapstanError } from "@capstan/protocol";
export { backoffMs, sleep } from "./backoff.ts";
export { Capstan } from "./client.ts";
export { GenerationError, type GenerationParams, type WaitOptions } from "./generations.ts";
export type { Lease } from "./lease.ts";
export { type PageParams, paginate } from "./pages.ts";
export type { PollParams, PollReply } from "./queue.ts";
export {
  type CallOptions,
  type ClientOptions,
  ConnectionError,
  type CreateOptions,
  DEFAULT_URL,
  isTransient,
} from "./transport.ts";

import type { ErrorDetail } from "./error-reply.ts";
import type { ExceededLimit } from "./policy.ts";

/** Every error code, with the HTTP status and the OpenAI error type it travels under. */
export const ERROR_CODES = {
  invalid_input: { status: 400, type: "invalid_request_error" },
  unauthenticated: { status: 401, type: "authentication_error" },
  insufficient_quota: { status: 402, type: "insufficient_quota" },
  forbidden: { status: 403, type: "permission_error" },
  model_not_allowed: { status: 403, type: "permission_error" },
  not_found: { status: 404, type: "invalid_request_error" },
  model_not_found: { status: 404, type: "invalid_request_error" },
  conflict: { status: 409, type: "invalid_request_error" },
  lease_lost: { status: 409, type: "invalid_request_error" },
  gone: { status: 410, type: "invalid_request_error" },
  payload_too_large: { status: 413, type: "invalid_request_error" },
  idempotency_mismatch: { status: 422, type: "invalid_request_error" },
  content_policy: { status: 422, type: "invalid_request_error" },
  invalid_output: { status: 422, type: "invalid_request_error" },
  rate_limited: { status: 429, type: "rate_limit_error" },
  usage_limit_exceeded: { status: 429, type: "rate_limit_error" },
  queue_full: { status: 429, type: "rate_limit_error" },
  internal_error: { status: 500, type: "server_error" },
  provider_unavailable: { status: 503, type: "server_error" },
  provider_timeout: { status: 504, type: "server_error" },
} as const;

export type ErrorCode = keyof typeof ERROR_CODES;

export interface CapstanErrorOptions {
  param?: string | null;
  retryAfterSeconds?: number;
  limit?: ExceededLimit;
  /** The reply's status, where it is not the one that `code` implies. */
  status?: number;
  requestId?: string;
  cause?: unknown;
}

/** A refusal. The gateway throws it to answer with an error, and the SDK throws it on receiving one. */
export class CapstanError extends Error {
  override readonly name = "CapstanError";
  readonly code: ErrorCode;
  readonly status: number;
  readonly param: string | null;
  readonly retryAfterSeconds: number | undefined;
  readonly limit: ExceededLimit | undefined;
  readonly requestId: string | undefined;

  constructor(code: ErrorCode, message: string, options: CapstanErrorOptions = {}) {
    super(message, options);
    this.code = code;
    this.status = options.status ?? ERROR_CODES[code].status;
    this.param = options.param ?? null;
    this.retryAfterSeconds = options.retryAfterSeconds;
    this.limit = options.limit;
    this.requestId = options.requestId;
  }
}

/** A refusal as plain data, which can be stored or sent between objects. */
export type Refusal = Pick<CapstanError, "code" | "message"> &
  Pick<CapstanErrorOptions, "param" | "retryAfterSeconds" | "limit">;

export function errorDetail({ code, message, param = null, limit }: Refusal): ErrorDetail {
  return { code, message, type: ERROR_CODES[code].type, param, ...(limit && { limit }) };
}

import {
  CapstanError,
  type ErrorReply,
  errorDetail,
  type FalError,
  type ReplicateError,
} from "@capstan/protocol";
import { OverloadError } from "../../platform/durable/rpc.ts";
import { logFailure } from "../../platform/log.ts";

export const REPLICATE_PATH = "/replicate/v1";
export const FAL_PATH = "/fal";

/**
 * Turns any error into one that the caller may see. An unexpected error is logged, and becomes an
 * `internal_error` with no detail.
 */
export function asRefusal(error: unknown, requestId: string): CapstanError {
  if (error instanceof CapstanError) return error;
  if (error instanceof OverloadError)
    return new CapstanError("rate_limited", "The gateway is overloaded. Try again shortly.", {
      retryAfterSeconds: 2,
    });
  logFailure("request_failed", error, { request: requestId });
  return new CapstanError(
    "internal_error",
    `The gateway failed. Try again, or quote request ${requestId} to its operator.`,
  );
}

export const errorReply = (error: CapstanError): ErrorReply => ({ error: errorDetail(error) });

export const isReplicatePath = (path: string): boolean => path.startsWith(REPLICATE_PATH);

export const isFalPath = (path: string): boolean => path === FAL_PATH || path.startsWith(`${FAL_PATH}/`);

/**
 * Whether a client should be told not to retry. OpenAI's clients would otherwise retry these errors at once,
 * or sleep until a monthly limit resets.
 */
const isPermanent = ({ status, code }: CapstanError): boolean =>
  status === 409 || status === 424 || code === "usage_limit_exceeded";

/** fal's clients take 422 for invalid input. They ignore `X-Should-Retry`, and Python's retries every 409 and 429. */
function toFalErrorStatus({ status, code }: CapstanError): number {
  if (code === "invalid_input") return 422;
  if (code === "usage_limit_exceeded") return 403;
  return status === 409 ? 400 : status;
}

/** fal's JavaScript client shows `message`, and its Python client shows `detail`. */
export function toFalError(error: CapstanError): FalError {
  const { code, message, param } = error;
  const fieldError = { loc: ["body", ...(param?.split(".") ?? [])], msg: message, type: code };
  return { message, detail: toFalErrorStatus(error) === 422 ? [fieldError] : message, error_type: code };
}

/** Builds the response for an error. Under `REPLICATE_PATH` and `FAL_PATH` the body has that service's format. */
export function errorResponse(error: CapstanError, path: string): Response {
  const status = isFalPath(path) ? toFalErrorStatus(error) : error.status;
  const headers = new Headers();
  if (status === 401) headers.set("WWW-Authenticate", "Bearer");
  const retryAfterSeconds = error.retryAfterSeconds ?? (status === 429 ? 1 : undefined);
  if (retryAfterSeconds !== undefined) headers.set("Retry-After", String(retryAfterSeconds));
  if (isPermanent(error)) headers.set("X-Should-Retry", "false");
  if (isFalPath(path)) return Response.json(toFalError(error), { status, headers });
  const replicateError: ReplicateError = { title: error.code, detail: error.message, status };
  return Response.json(isReplicatePath(path) ? replicateError : errorReply(error), { status, headers });
}

import { CapstanError, type ErrorReply, errorDetail } from "@capstan/protocol";
import { logFailure } from "../log.ts";

/** Anything but a refusal is logged, and reaches the caller as `internal_error` with no detail. */
export function asRefusal(error: unknown, requestId: string): CapstanError {
  if (error instanceof CapstanError) return error;
  logFailure("request_failed", error, { request: requestId });
  return new CapstanError(
    "internal_error",
    `The gateway failed. Try again, or quote request ${requestId} to its operator.`,
  );
}

export const errorReply = (error: CapstanError): ErrorReply => ({ error: errorDetail(error) });

export function errorResponse(error: CapstanError): Response {
  const headers = new Headers();
  if (error.status === 401) headers.set("WWW-Authenticate", "Bearer");
  if (error.status === 429) headers.set("Retry-After", String(error.retryAfterSeconds ?? 1));
  return Response.json(errorReply(error), { status: error.status, headers });
}

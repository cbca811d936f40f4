import { CapstanError } from "@capstan/protocol";
import { expect, test } from "vitest";
import { errorResponse } from "./errors.ts";

test.each([
  ["rate_limited", undefined, [429, "1"]],
  ["rate_limited", 30, [429, "30"]],
  ["insufficient_quota", 5, [402, "5"]],
  ["insufficient_quota", undefined, [402, null]],
])("%s with a wait of %s has the status and Retry-After %j", (code, retryAfterSeconds, expected) => {
  const { status, headers } = errorResponse(
    new CapstanError(code, "No.", { retryAfterSeconds }),
    "/v1/generations",
  );
  expect([status, headers.get("Retry-After")]).toEqual(expected);
});

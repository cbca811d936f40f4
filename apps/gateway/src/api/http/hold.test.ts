import { expect, test, vi } from "vitest";
import { holdLeftMs } from "./hold.ts";

function leftAfter(elapsedMs: number, headers: Record<string, string>, hold) {
  vi.spyOn(Date, "now").mockReturnValue(1000 + elapsedMs);
  const request = new Request("https://gateway.example", { headers });
  return holdLeftMs({ hono: { var: { arrivedMs: 1000 } }, request }, hold);
}

test("a hold counts from the request's arrival, and ends before the client's timeout", () => {
  const left = [0, 20_000, 70_000].map((elapsedMs) => leftAfter(elapsedMs, {}, { clientTimeoutMs: 60_000 }));
  expect(left).toEqual([55_000, 35_000, 0]);
});

test.each([
  [{ "X-Stainless-Timeout": "600" }, 280_000],
  [{ "X-Stainless-Timeout": "30" }, 25_000],
  [{ "X-Stainless-Read-Timeout": "8.0" }, 6000],
  [{ "X-Stainless-Read-Timeout": "1" }, 500],
  [{ "X-Stainless-Read-Timeout": "NOT_GIVEN" }, 280_000],
  [{ "X-Stainless-Timeout": "-1" }, 280_000],
])("with the headers %o a hold lasts %d ms", (headers, expected) => {
  expect(leftAfter(0, headers, { maxMs: 280_000 })).toBe(expected);
});

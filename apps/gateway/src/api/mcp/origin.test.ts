import { expect, test } from "vitest";
import { findOriginRefusal } from "./origin.ts";

const check = (url: string, origin?: string) =>
  findOriginRefusal(new Request(url, { headers: origin === undefined ? {} : { Origin: origin } }));

test.each([
  undefined,
  "https://gpu.example",
  "http://localhost:6274",
  "http://[::1]:3000",
  "https://claude.ai",
])("a request whose origin is %s is let through", (origin) =>
  expect(check("https://gpu.example/mcp", origin)).toBeUndefined(),
);

test.each([
  "https://other.example",
  "http://gpu.example",
  "https://gpu.example:8443",
  "http://localhost.other.example",
  "http://localhost@other.example",
  "https://claude.ai.other.example",
  "null",
  "",
])('a request whose origin is "%s" is refused', (origin) =>
  expect(check("https://gpu.example/mcp", origin)).toMatchObject({ status: 403, param: "Origin" }),
);

test("over HTTP, an origin is refused even when it matches the host", () =>
  expect(check("http://rebound.example/mcp", "http://rebound.example")).toMatchObject({ status: 403 }));

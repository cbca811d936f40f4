import { Capstan } from "@capstan/sdk";
import { expect, test } from "vitest";
import { checkAccess } from "./gateway.ts";

test("a provider with no key is given the command that makes one", async () => {
  const findings = checkAccess("http://127.0.0.1", {
    keyFor: () => undefined,
    connect: (url) => new Capstan({ url, fetch: async () => Response.json({ data: [] }) }),
    routeTo: () => ({ message: "", isProxied: false }),
  });
  expect((await Array.fromAsync(findings)).at(-1)).toMatchObject({
    check: "key",
    fix: expect.stringContaining("`capstan keys create --role provider`"),
  });
});

import { expect, test } from "vitest";
import { matchesPattern, narrow } from "./access.ts";

test.each([
  ["*", true],
  ["lightricks/*", true],
  ["Lightricks/LTX-2.3", true],
  ["*/ltx-*.3", true],
  ["**2*3**", true],
  ["lightricks/ltx-2", false],
  ["lightricks/ltx-2x3", false],
  ["ltx-*", false],
  ["lightricks/ltx-2.3*2.3", false],
  [`${"*t".repeat(90)}x`, false],
])("%s against lightricks/ltx-2.3 is %s", (pattern, matches) => {
  expect(matchesPattern(pattern, "lightricks/ltx-2.3")).toBe(matches);
});

const ORDER = { model: "a/b", providers: [], ceilingMicros: 20_000, quantity: 5, warnings: [] };
const under = (policies, order = {}) =>
  narrow(
    { ...ORDER, ...order },
    policies.map((policy) => ({ owner: "key", policy })),
  );

test("a later policy cannot widen an earlier one", () => {
  expect(() => under([{ models: ["x/*"] }, { models: ["*"] }])).toThrow("does not allow a/b");
  expect(() => under([{ models: ["a/*"], deny_models: ["*/b"] }])).toThrow("does not allow a/b");
  expect(under([{ max_price_usd: 0.01 }, { max_price_usd: 1 }])).toMatchObject({
    ceilingMicros: 10_000,
    holdMicros: 50_000,
  });
  expect(under([{ max_price_usd: 0 }]).ceilingMicros).toBe(0);
  expect(under([{ max_price_usd: 1 }, { models: [] }])).toMatchObject({
    ceilingMicros: 20_000,
    warnings: [],
  });
});

test("allowed providers are those on every list, and an empty result is refused rather than read as any", () => {
  expect(
    under([{ providers: ["p", "q", "r"] }, { providers: ["r", "q"], deny_providers: ["r"] }]).providers,
  ).toEqual(["q"]);
  expect(under([{ deny_providers: ["q"] }, { deny_providers: ["p"] }])).toMatchObject({
    providers: [],
    deniedProviders: ["p", "q"],
  });
  expect(() => under([{ providers: ["p"] }], { providers: ["q"] })).toThrow("No provider is allowed");
  expect(() => under([{ deny_providers: ["q"] }], { providers: ["q"] })).toThrow("No provider is allowed");
});

import { latentTokens } from "@capstan/catalog";
import { expect, test } from "vitest";
import { GIB, OFFLOADING, tokenBudget } from "./budget.ts";

const budgetOf = (cardGib, ramGib) =>
  tokenBudget({ cardBytes: cardGib && cardGib * GIB, ramBytes: ramGib && ramGib * GIB }, OFFLOADING);
const tokensOf = (render_width, render_height, frames) =>
  latentTokens({ render_width, render_height }, frames);

test("a 24 GB card takes 5 s of 720p with its overlap, and 5 s of 1024x1024, with only 16 GB of RAM", () => {
  expect(budgetOf(22.4, 15.5)).toBeGreaterThanOrEqual(
    Math.max(tokensOf(1280, 768, 137), tokensOf(1024, 1024, 121)),
  );
});

test("no machine takes 20 s of 4K in one clip, and none is left with no budget", () => {
  expect(budgetOf(288, 2048)).toBeLessThan(tokensOf(3840, 2176, 481));
  expect(budgetOf(2, 4)).toBeGreaterThanOrEqual(tokensOf(640, 384, 121));
});

test("a server that reports nothing takes 10 s of 720p with its overlap, or 5 s of 1080p, and no more", () => {
  const budget = budgetOf(undefined, undefined);
  expect(budget).toBeGreaterThanOrEqual(Math.max(tokensOf(1280, 768, 257), tokensOf(1920, 1088, 121)));
  expect(budget).toBeLessThan(tokensOf(1920, 1088, 129));
});

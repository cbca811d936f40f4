import { expect } from "vitest";

/** A check of one measure, whose failure describes the file. */
export const nearIn = (recipe: object) => (what: string, actual: number, wanted: number, tolerance: number) =>
  expect(
    Math.abs(actual - wanted),
    `${what} is ${actual}, not ${wanted}, in ${JSON.stringify(recipe)}`,
  ).toBeLessThanOrEqual(tolerance);

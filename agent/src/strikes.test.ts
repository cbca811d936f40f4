import { expect, test } from "vitest";
import { Strikes } from "./strikes.ts";

test("pauses start at the third failure in a row, double up to ten minutes, and end with a success", () => {
  const strikes = new Strikes();
  const failAndPause = () => {
    const job = crypto.randomUUID();
    for (const _ of [1, 2]) strikes.failed(job);
    return strikes.takePauseMs() / 1000;
  };
  expect(Array.from({ length: 9 }, failAndPause)).toEqual([0, 0, 30, 60, 120, 240, 480, 600, 600]);
  expect(strikes.takePauseMs()).toBe(0);
  strikes.succeeded();
  expect(Array.from({ length: 3 }, failAndPause)).toEqual([0, 0, 30]);
});

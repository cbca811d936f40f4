import { expect, test } from "vitest";
import { PollPacer } from "./pace.ts";

test("a client that pauses 100 ms between polls makes 31 in a minute, in place of 600", () => {
  const pacer = new PollPacer();
  let polls = 0;
  for (let nowMs = 0; nowMs < 60_000; polls++) nowMs += pacer.holdMs("a", nowMs) + 100;
  expect(polls).toBe(31);
});

test("a first poll and an occasional one are not held, and polls at the same time do not add up", () => {
  const pacer = new PollPacer();
  expect([pacer.holdMs("a", 0), pacer.holdMs("b", 0), pacer.holdMs("a", 2000)]).toEqual([0, 0, 0]);
  expect([1, 2, 3].map(() => pacer.holdMs("a", 2000))).toEqual([2000, 2000, 2000]);
});

test("the poller that has been quiet for longest is forgotten first", () => {
  const pacer = new PollPacer();
  for (let count = 0; count < 5000; count++) {
    pacer.holdMs(String(count), count);
    pacer.holdMs("busy", count);
  }
  expect(["0", "4999", "busy"].map((poller) => pacer.has(poller))).toEqual([false, true, true]);
});

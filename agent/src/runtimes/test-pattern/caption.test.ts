import { expect, test } from "vitest";
import { wrap } from "./caption.ts";

const upTo = (units: number) => (line: string) => line.length <= units;

test("lines break at newlines and spaces, and inside a word only when it is too long", () => {
  expect(wrap("a red kite\r\nunbelievable", upTo(6))).toEqual(["a red", "kite", "unbeli", "evable"]);
});

test("an emoji made of several code points is never split", () => {
  expect(wrap("👩‍🚀👩‍🚀", upTo(3))).toEqual(["👩‍🚀", "👩‍🚀"]);
});

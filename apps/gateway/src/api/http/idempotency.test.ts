import { expect, test } from "vitest";
import { shortenStrings } from "./idempotency.ts";

test("long strings become short, and still differ if any one character does", async () => {
  const image = "a".repeat(1_000_000);
  const shorten = async (uri: string) => JSON.stringify(await shortenStrings([{ input: { uri, seed: 1 } }]));
  const original = await shorten(image);
  expect(original.length).toBeLessThan(400);
  expect(await shorten(image)).toBe(original);
  for (const index of [0, 2 ** 18, image.length - 1])
    expect(await shorten(`${image.slice(0, index)}b${image.slice(index + 1)}`)).not.toBe(original);
  expect(await shorten("a kite")).toBe('[{"input":{"uri":"a kite","seed":1}}]');
});

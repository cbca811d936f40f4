import { planText } from "@capstan/catalog";
import { expect, test } from "vitest";
import { addChoices, countTokens, EMPTY_REPLY } from "./tokens.ts";

/** Each count is the highest that the tokenizers of GPT-2, SmolLM2, T5, BERT and XLM-R give for 20 copies of the text. */
const SAMPLES = [
  ["English", "The ferry left before dawn, and nobody on board had slept. ", 340],
  ["Finnish", "Lautta lähti ennen aamunkoittoa, eikä kukaan ollut nukkunut. ", 760],
  ["Zulu", "Isikebhe sahamba ngaphambi kokusa, futhi akekho owayelele. ", 660],
  ["Tamil", "படகு விடியலுக்கு முன் புறப்பட்டது. ", 1900],
  ["Chinese", "渡船在天亮前就开走了。", 440],
  ["emoji", "🦩👩‍👩‍👧🇳🇴🪢 ", 501],
  ["code", "        if (xs[i] !== ys[j]) { n += 0x1f; }\n", 660],
  ["digits", "3141592653 ", 220],
  ["letters", "x q z j v k ", 240],
  ["base64", "q7Zk3xWv9bTn0pLd+Hs4/uYc", 481],
] as const;
const ENGLISH = SAMPLES[0][1].repeat(100);

/** Counts a completion that repeats its prompt, and arrives in these pieces. */
function count(pieces: string[], reported) {
  const { plan } = planText({ prompt: pieces.join(""), max_tokens: 10_000 }, true);
  const choices = pieces.map((text) => ({ index: 0, text, finish_reason: null }));
  return countTokens(plan, addChoices(EMPTY_REPLY, choices), reported);
}

test.each(SAMPLES)("a real tokenizer's count of %s is paid in full", (_name, text, tokens) => {
  const reported = { input_tokens: tokens, output_tokens: tokens };
  expect(count([text.repeat(20)], reported)).toEqual({ tokens: reported });
});

test.each([
  ["input", { input_tokens: 5900, output_tokens: 1400 }, "implausible"],
  ["output", { input_tokens: 1400, output_tokens: 5900 }, "implausible"],
  ["both", { input_tokens: 99_999, output_tokens: 99_999 }, "impossible"],
])(
  "a count of a token for each byte of English, or more, is replaced by an estimate: %s",
  (_name, reported, overcount) => {
    expect(count([ENGLISH], reported)).toEqual({
      tokens: { input_tokens: 1479, output_tokens: 1475 },
      overcount,
    });
  },
);

test("a count a little over the bound is cut to it and not blamed, however the reply is cut into chunks", () => {
  const reported = { input_tokens: 4200, output_tokens: 4200 };
  const whole = count([ENGLISH], reported);
  expect(whole.overcount).toBeUndefined();
  expect(whole.tokens.output_tokens).toBeLessThan(0.6 * ENGLISH.length);
  expect(count([...ENGLISH], reported)).toEqual(whole);
  expect(count([...ENGLISH], {}).tokens.output_tokens).toBe(whole.tokens.output_tokens);
});

test("a chat template with a long system prompt of its own is not blamed", () => {
  expect(count(["Hi"], { input_tokens: 400, output_tokens: 2 }).overcount).toBeUndefined();
});

import { randomUUID } from "node:crypto";
import { planText, TOKENS_PER_UNIT } from "@capstan/catalog";
import type { TextInput } from "@capstan/protocol";
import type { Slot } from "../config/slot.ts";
import type { Capability, TextPart } from "../runtime.ts";
import { DEFAULT_PATIENCE, supervise } from "../supervise.ts";
import type { Timing } from "./speed.ts";

const PASSAGE =
  "A bowline makes a fixed loop at the end of a rope. It holds under load, and is easy to untie afterwards. ";
/** About 200 tokens, which is within the context of the smallest embedding models. */
const PASSAGE_REPEATS = 8;
const REPLY_TOKENS = 256;
const PASSAGES_PER_REQUEST = 16;

function ask(
  { runtime, patience }: Slot,
  model: string,
  input: TextInput,
  signal: AbortSignal,
): Promise<TextPart[]> {
  const job = { ...planText(input, false), id: "gen_doctor", model, input };
  return supervise(
    runtime,
    (context) => Array.fromAsync(runtime.runText?.(job, context.signal) ?? []),
    { signal, onProgress: () => {} },
    { ...DEFAULT_PATIENCE, ...patience, restartMs: 0 },
  );
}

const chat = (content: string, max_tokens: number): TextInput => ({
  messages: [{ role: "user", content }],
  max_tokens,
});

export const askBriefly = (
  slot: Slot,
  { model, modes }: Capability,
  signal: AbortSignal,
): Promise<TextPart[]> =>
  ask(slot, model, modes.includes("chat") ? chat("Name a knot.", 32) : { input: PASSAGE }, signal);

/** Each starts differently, so that the server's cache of prefixes does not flatter it. */
const freshPassage = (): string => `${randomUUID().slice(0, 8)}. ${PASSAGE.repeat(PASSAGE_REPEATS)}`;

/** Fills every slot at once, as a full queue would. The tokens are those that the server reports. */
export async function timeText(
  slot: Slot,
  { model, modes }: Capability,
  slots: number,
  signal: AbortSignal,
): Promise<Timing> {
  const isChat = modes.includes("chat");
  const request = (): TextInput =>
    isChat
      ? chat(`${freshPassage()}Write a long essay on the history of knots.`, REPLY_TOKENS)
      : { input: Array.from({ length: PASSAGES_PER_REQUEST }, freshPassage) };

  const startedMs = performance.now();
  const answers = await Promise.all(Array.from({ length: slots }, () => ask(slot, model, request(), signal)));
  const seconds = (performance.now() - startedMs) / 1000;

  const total = (field: "input_tokens" | "output_tokens") =>
    answers.reduce((sum, parts) => sum + (parts.findLast(({ usage }) => usage)?.usage?.[field] ?? 0), 0);
  const [input, output] = [total("input_tokens"), total("output_tokens")];
  const noun = isChat ? "chat" : "embedding request";
  const requests = slots === 1 ? `one ${noun}` : `${slots} ${noun}s at once`;
  return {
    job: `${requests}, with ${input} tokens in and ${output} out`,
    seconds,
    quantity: output / TOKENS_PER_UNIT,
    inputQuantity: input / TOKENS_PER_UNIT,
  };
}

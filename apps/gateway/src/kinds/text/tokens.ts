import { byteLength, savedTokens, TOKEN_CONTEXT_CHARACTERS } from "@capstan/catalog";
import type { Choice, TextPlan, Tokens } from "@capstan/protocol";
import type { Output } from "../../jobs/job.ts";

/**
 * A reply uses up to this many tokens that do not appear in its text: the end token of each choice, and the
 * markers around its reasoning and around each tool call.
 */
const HIDDEN_TOKENS = { choice: 8, toolCall: 32 };
/** This ratio is about right for English. It is used when the inference server reports no count, or an implausible one. */
const BYTES_PER_TOKEN = 4;
/**
 * A count is still plausible at this many times its bound, plus these tokens. That leaves room for a tokenizer with
 * a small vocabulary, and for a chat template with a system prompt of its own.
 */
const TOLERANCE = { factor: 1.4, inputTokens: 512, outputTokens: 32 };
/** At most this much of a reply's text is stored with its job. */
export const KEPT_CHARACTERS = 100_000;

/** The size of a reply, or of the part of it that has arrived. */
export interface ReplySize {
  bytes: number;
  /** How many fewer tokens than bytes it takes, at least. */
  savedTokens: number;
  /** Its last few characters. */
  tail: string;
  /** How many deltas or messages were not empty. Each of them took at least one token. */
  pieces: number;
  toolCalls: number;
  /** How many choices have a `finish_reason`. */
  finished: number;
}

export const EMPTY_REPLY: ReplySize = {
  bytes: 0,
  savedTokens: 0,
  tail: "",
  pieces: 0,
  toolCalls: 0,
  finished: 0,
};

/** Returns `size` with the content of `choices` added to it. */
export function addChoices(size: ReplySize, choices: Choice[]): ReplySize {
  const next = { ...size };
  for (const { message, delta, text, finish_reason } of choices) {
    const part = delta ?? message ?? {};
    const calls = (part.tool_calls ?? []).map((call) => call.function ?? {});
    // Some servers send the same reasoning under both names.
    const texts = [text, part.content, part.refusal, part.reasoning ?? part.reasoning_content];
    const added = [...texts, ...calls.flatMap((call) => [call.name, call.arguments])].join("");
    const bytes = byteLength(added);
    next.savedTokens += savedTokens(added, next.tail);
    next.tail = (next.tail + added.slice(-TOKEN_CONTEXT_CHARACTERS)).slice(-TOKEN_CONTEXT_CHARACTERS);
    next.bytes += bytes;
    next.pieces += Number(bytes > 0);
    next.toolCalls += calls.filter((call) => call.name).length;
    next.finished += Number(finish_reason !== null);
  }
  return next;
}

export function firstChoiceText(choices: Choice[]): string {
  const first = choices.find(({ index }) => index === 0);
  return first?.text ?? (first?.delta ?? first?.message)?.content ?? "";
}

const isOver = (count: number | undefined, bound: number, extraTokens: number): boolean =>
  count !== undefined && count > bound * TOLERANCE.factor + extraTokens;

/**
 * Returns the tokens that the buyer pays for. These are the counts that the provider reported, capped at what the
 * texts could contain and at what the job's hold covers. If either count is implausible, both are estimated instead,
 * so that it earns less than a count at the cap.
 */
export function countTokens(
  plan: TextPlan,
  size: ReplySize,
  reported: Partial<Tokens> = {},
): { tokens: Tokens } & Pick<Output, "overcount"> {
  const hiddenTokens = plan.count * HIDDEN_TOKENS.choice + size.toolCalls * HIDDEN_TOKENS.toolCall;
  const allowedOutput = plan.max_tokens * plan.count;
  const mostInput = plan.billable_input_tokens ?? plan.max_input_tokens;
  const mostOutput = Math.min(Math.ceil(size.bytes - size.savedTokens) + hiddenTokens, allowedOutput);
  const exceeds = (input: number, output: number) =>
    isOver(reported.input_tokens, input, TOLERANCE.inputTokens) ||
    isOver(reported.output_tokens, output, TOLERANCE.outputTokens);

  const isImplausible = exceeds(mostInput, mostOutput);
  const {
    input_tokens = Math.ceil(plan.max_input_tokens / BYTES_PER_TOKEN),
    output_tokens = Math.max(size.pieces, Math.floor(size.bytes / BYTES_PER_TOKEN)),
  } = isImplausible ? {} : reported;
  const tokens = {
    input_tokens: Math.min(input_tokens, mostInput),
    output_tokens: Math.min(output_tokens, mostOutput),
  };
  if (!isImplausible) return { tokens };
  return { tokens, overcount: exceeds(plan.max_input_tokens, allowedOutput) ? "impossible" : "implausible" };
}

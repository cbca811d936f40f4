import {
  type ChatInput,
  type EmbeddingInput,
  LIMITS,
  type TextInput,
  type TextWork,
} from "@capstan/protocol";
import { savedTokens } from "./token-bound.ts";

/**
 * A token is at least one byte, so a text's length in bytes bounds its tokens. These allowances cover what a chat
 * template and a tokenizer add to the text.
 */
const OVERHEAD_TOKENS = { request: 128, message: 16, tools: 512, image: 8192, passage: 4 };

const encoder = new TextEncoder();
export const byteLength = (text: string): number => encoder.encode(text).length;

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);
const jsonBytes = (value: unknown): number => byteLength(JSON.stringify(value) ?? "");

function maxMessageTokens({ content, ...rest }: ChatInput["messages"][number]): number {
  const parts = typeof content === "string" ? [{ type: "text", text: content } as const] : (content ?? []);
  const tokens = parts.map((part) =>
    part.type === "image_url"
      ? OVERHEAD_TOKENS.image
      : byteLength(part.type === "text" ? part.text : part.refusal),
  );
  return OVERHEAD_TOKENS.message + jsonBytes(rest) + sum(tokens);
}

function maxChatTokens({ messages, tools, response_format }: ChatInput): number {
  const extras = (tools ? OVERHEAD_TOKENS.tools : 0) + jsonBytes(tools) + jsonBytes(response_format);
  return OVERHEAD_TOKENS.request + extras + sum(messages.map(maxMessageTokens));
}

function maxPassageTokens({ input }: EmbeddingInput): number[] {
  if (typeof input === "string") return [byteLength(input)];
  if (input.every((each) => typeof each === "number")) return [input.length];
  return input.map((each) => (typeof each === "string" ? byteLength(each) : each.length));
}

/** Works out the most tokens that a request can use. It takes no model, because no model's tokenizer is known. */
export function planText(input: TextInput, stream: boolean): TextWork {
  const work = planHeldTokens(input, stream);
  const saved = Math.floor(sum(promptTexts(input).map((text) => savedTokens(text))));
  return { ...work, plan: { ...work.plan, billable_input_tokens: work.plan.max_input_tokens - saved } };
}

function planHeldTokens(input: TextInput, stream: boolean): TextWork {
  if ("input" in input) {
    const passages = maxPassageTokens(input);
    const max_input_tokens = sum(passages) + passages.length * OVERHEAD_TOKENS.passage;
    const plan = {
      max_input_tokens,
      max_tokens: 0,
      max_tokens_is_default: false,
      count: passages.length,
      stream: false,
    };
    return { kind: "text", mode: "embedding", input, plan };
  }
  const isChat = "messages" in input;
  const asked = (isChat ? input.max_completion_tokens : undefined) ?? input.max_tokens;
  const plan = {
    max_input_tokens: isChat
      ? maxChatTokens(input)
      : OVERHEAD_TOKENS.message + byteLength(input.prompt + (input.suffix ?? "")),
    max_tokens: asked ?? LIMITS.defaultOutputTokens,
    max_tokens_is_default: asked === undefined,
    count: input.n ?? 1,
    stream,
  };
  return { kind: "text", mode: isChat ? "chat" : "completion", input, plan };
}

/** Returns every piece of text that a person wrote in a request. */
export function promptTexts(input: TextInput): string[] {
  if ("input" in input) return [input.input].flat().filter((each) => typeof each === "string");
  if ("prompt" in input) return [input.prompt, input.suffix ?? ""];
  return input.messages.flatMap(({ content }) =>
    typeof content === "string"
      ? content
      : (content ?? []).flatMap((part) => (part.type === "text" ? part.text : [])),
  );
}

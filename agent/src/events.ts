import type { JobInput, Offer, Restriction, Skipped } from "@capstan/protocol";

/** What the agent reports to its owner. No event holds a prompt or a credential. */
export type AgentEvent =
  /** It is polling, for the first time or again, or its offers have changed. */
  | { type: "online"; offers: Offer[]; gpu: string | undefined }
  /** It has left the queue, because its runtime is down or keeps failing. */
  | { type: "offline"; reason: string }
  /** A poll ended with no job. `skipped` counts the waiting jobs that its offers did not fit. */
  | { type: "idle"; skipped: Skipped; restriction?: Restriction }
  /** The gateway has stopped giving it other people's jobs. */
  | ({ type: "restricted" } & Restriction)
  | { type: "retrying"; message: string }
  | { type: "started"; job: string; model: string }
  | { type: "progress"; job: string; fraction: number; stage: string }
  | { type: "completed"; job: string; seconds: number; earned_usd: number }
  | { type: "failed"; job: string; fault: "input" | "provider"; message: string }
  | { type: "cancelled" | "released" | "lost"; job: string };

export type Report = (event: AgentEvent) => void;

const MAX_MESSAGE_CHARACTERS = 2000;

export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.name === "RenderError" && error.cause
    ? `${error.message} (${messageOf(error.cause)})`
    : error.message;
}

/** A run of this many words from a prompt counts as a quotation of it. */
const QUOTED_WORDS = 3;

/** A runtime's errors may quote a prompt, whole, cut short or escaped. This blanks each line that does. */
export function withoutPrompts(
  message: string,
  { prompt, negative_prompt, segments = [] }: JobInput,
): string {
  const wordsOf = (text: string) =>
    text
      .replace(/\\[nrt]/g, " ")
      .toLowerCase()
      .match(/[\p{L}\p{N}]+/gu) ?? [];
  const phrases = [prompt, negative_prompt ?? "", ...segments.map((segment) => segment.prompt)].flatMap(
    (text) => {
      const words = wordsOf(text);
      const starts = words.slice(0, Math.max(1, words.length - QUOTED_WORDS + 1));
      return starts.map((_, start) => ` ${words.slice(start, start + QUOTED_WORDS).join(" ")} `);
    },
  );
  const quotes = (line: string) => {
    const words = ` ${wordsOf(line).join(" ")} `;
    return phrases.some((phrase) => words.includes(phrase));
  };
  return message
    .slice(0, MAX_MESSAGE_CHARACTERS)
    .split("\n")
    .map((line) => (quotes(line) ? "[a line that quotes the prompt]" : line))
    .join("\n");
}

import type { ChatInput } from "@capstan/sdk";
import type { Values } from "./schema.ts";

export interface Turn {
  role: "user" | "assistant";
  content: string;
  receipt?: string;
}

/** The chat form holds a system prompt and the next message beside the model's own settings. */
export function chatInputOf({ system, prompt, ...settings }: Values, turns: Turn[]): ChatInput {
  const opening = system ? [{ role: "system", content: String(system) } as const] : [];
  const earlier = turns.map(({ role, content }) => ({ role, content }));
  return { messages: [...opening, ...earlier, { role: "user", content: String(prompt) }], ...settings };
}

import { ChatInput } from "@capstan/protocol";
import { z } from "zod";
import type { Draft } from "./draft.ts";
import { shownName } from "./rename.ts";
import { FIELD_TABLES, REQUEST_FIELDS } from "./table.ts";

/** Clients send a reply's message back whole, and add marks for other services' caches. Neither asks for anything. */
const IDLE_IN_MESSAGES = [
  "refusal",
  "annotations",
  "parsed",
  "id",
  "cache_control",
  "provider_specific_fields",
];
const MESSAGE_FIELDS = new Set([...Object.keys(ChatInput.shape.messages.element.shape), ...IDLE_IN_MESSAGES]);
const TEMPLATE_FIELDS = new Set(Object.keys(ChatInput.shape.chat_template_kwargs.unwrap().shape));

const { aliases, converted } = FIELD_TABLES.text;

/** The names that the table adds to those of a chat. */
export const OTHER_CHAT_NAMES = [
  ...[...Object.keys(ChatInput.shape), ...converted].flatMap((field) => aliases[field] ?? []),
  ...converted,
  ...Object.entries(REQUEST_FIELDS).flat(2),
];

const isSet = (value: unknown): boolean => value !== null && !(Array.isArray(value) && value.length === 0);

/** Validation drops the unknown fields of these objects, such as a message's `images`, on every route. */
function warnOfDropped(draft: Draft, field: string, known: Set<string>): void {
  const dropped = new Set<string>();
  for (const item of [draft.values.get(field)].flat()) {
    if (typeof item !== "object" || item === null) continue;
    for (const [name, value] of Object.entries(item))
      if (!known.has(name) && isSet(value)) dropped.add(shownName(name));
  }
  for (const name of dropped)
    draft.warn(`\`${name}\` in \`${field}\` is not a known field, and was ignored.`);
}

/** A chat has always taken both of OpenAI's names for its length, so only another name that disagrees is refused. */
function compareLengths(draft: Draft): void {
  const [older, newer] = [draft.values.get("max_tokens"), draft.values.get("max_completion_tokens")];
  if (older === undefined || newer === undefined || older === newer) return;
  if (draft.nameOf("max_tokens") !== "max_tokens")
    throw draft.conflict("max_completion_tokens", "max_tokens");
  draft.warn("`max_tokens` differs from `max_completion_tokens`, and was ignored.");
}

export function convertTextFields(draft: Draft): void {
  compareLengths(draft);
  warnOfDropped(draft, "messages", MESSAGE_FIELDS);
  warnOfDropped(draft, "chat_template_kwargs", TEMPLATE_FIELDS);
  const messages = draft.values.get("messages");
  if (Array.isArray(messages) && draft.has("system_prompt")) {
    const system = { role: "system", content: draft.take("system_prompt", z.string()) };
    draft.values.set("messages", [system, ...messages]);
  }
  if (draft.values.delete("system_prompt"))
    draft.decline(draft.nameOf("system_prompt"), "applies only to a chat", "A chat has `messages`.");
}

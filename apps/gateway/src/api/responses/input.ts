// The `input` of a request, and the chat messages that it becomes.

import { CapstanError, type ChatInput, InlineImage, parseInput } from "@capstan/protocol";
import { z } from "zod";
import { unsupported } from "../jobs/translate.ts";

type Message = ChatInput["messages"][number];
type ChatPart = Exclude<NonNullable<Message["content"]>, string>[number];

// These schemas are not strict, because clients send earlier output back with fields of their own, such as `parsed`.
const Part = z.discriminatedUnion(
  "type",
  [
    z.object({ type: z.literal(["input_text", "output_text"]), text: z.string() }),
    z.object({ type: z.literal("refusal"), refusal: z.string() }),
    z.object({
      type: z.literal("input_image"),
      image_url: InlineImage.shape.url.nullish(),
      file_id: z.string().max(64).nullish(),
      detail: InlineImage.shape.detail,
    }),
  ],
  {
    error: "must be input_text, output_text, refusal or input_image. Capstan does not support files or audio",
  },
);

/** Text is read as one part. A union would report any mistake in a part as "not text, and not a list". */
const Content = z.preprocess(
  (content) => (typeof content === "string" ? [{ type: "input_text", text: content }] : content),
  z.array(Part, "must be text, or a list of parts"),
);

const Texts = z.array(z.object({ text: z.string() })).nullish();

const TypedItem = z.discriminatedUnion("type", [
  z.object({
    type: z.literal("message"),
    role: z.enum(["system", "developer", "user", "assistant"]),
    content: Content,
  }),
  z.object({
    type: z.literal("function_call"),
    call_id: z.string(),
    name: z.string(),
    arguments: z.string(),
  }),
  z.object({ type: z.literal("function_call_output"), call_id: z.string(), output: Content }),
  z.object({ type: z.literal("reasoning"), summary: Texts, content: Texts }),
  z.object({ type: z.literal("item_reference"), id: z.string().max(128) }),
]);
export type InputItem = z.infer<typeof TypedItem>;

/** A message and a reference may both leave out their `type`. */
function withType(item: unknown): unknown {
  if (typeof item !== "object" || item === null || ("type" in item && item.type !== null)) return item;
  return { ...item, type: "id" in item && !("role" in item) ? "item_reference" : "message" };
}

const Items = z.array(z.preprocess(withType, TypedItem), "must be text, or a list of items").min(1);

export const parseItems = (input: unknown): InputItem[] =>
  parseInput(Items, typeof input === "string" ? [{ role: "user", content: input }] : input, "input");

/** Something stored that the input names: an earlier reply's message, or an uploaded image. */
export interface Reference {
  type: "message" | "image";
  /** The id of the generation or the file. */
  id: string;
  param: string;
}

/** Returns a message's text, or an image's data URI. */
export type Resolve = (reference: Reference) => string;

export const SEND_WHOLE_ITEMS = "Send the item itself. In the AI SDK, the option `store: false` does that.";

function toChatPart(part: z.infer<typeof Part>, param: string, resolve: Resolve): ChatPart {
  if (part.type === "refusal") return { type: "text", text: part.refusal };
  if (part.type !== "input_image") return { type: "text", text: part.text };
  const { image_url, file_id, detail } = part;
  const url = file_id ? resolve({ type: "image", id: file_id, param: `${param}.file_id` }) : image_url;
  if (typeof url !== "string" || (file_id && image_url))
    throw new CapstanError("invalid_input", `\`${param}\` needs either \`image_url\` or \`file_id\`.`, {
      param,
    });
  // Text servers know only OpenAI's older values, and may refuse `original`.
  return {
    type: "image_url",
    image_url: { url, ...((detail === "low" || detail === "high") && { detail }) },
  };
}

/** One text is sent as a string, which every server and chat template takes. */
function simplify(parts: ChatPart[]): Message["content"] {
  const [first] = parts;
  if (!first) return "";
  return parts.length === 1 && first.type === "text" ? first.text : parts;
}

/** Builds a chat from items. Chat has one message for each of the assistant's turns, where `input` has several items. */
class Chat {
  readonly #turns: (Omit<Message, "content"> & { parts: ChatPart[] })[] = [];
  #reasoning = "";

  add(role: Message["role"], parts: ChatPart[], fields: Pick<Message, "tool_call_id"> = {}): void {
    if (role === "assistant") for (const part of parts) this.#assistantTurn().parts.push(part);
    else this.#turns.push({ role, parts, ...fields });
    this.#reasoning = "";
  }

  addCall(id: string, name: string, json: string): void {
    const turn = this.#assistantTurn();
    turn.tool_calls ??= [];
    turn.tool_calls.push({ id, type: "function", function: { name, arguments: json } });
  }

  /** Reasoning belongs to the assistant's next item, and is dropped if there is none. */
  addReasoning(text: string): void {
    this.#reasoning += text;
  }

  get messages(): Message[] {
    return this.#turns.map(({ parts, ...fields }) => ({ ...fields, content: simplify(parts) }));
  }

  #assistantTurn() {
    let turn = this.#turns.at(-1);
    if (turn?.role !== "assistant") {
      turn = { role: "assistant", parts: [] };
      this.#turns.push(turn);
    }
    if (this.#reasoning) turn.reasoning_content = (turn.reasoning_content ?? "") + this.#reasoning;
    this.#reasoning = "";
    return turn;
  }
}

/** Returns the parts of the item that `id` names. The ids are made in `output.ts`. */
function readReferencedParts(id: string, param: string, resolve: Resolve): ChatPart[] {
  const [, prefix, jobId] = /^(msg|rs)_(gen_[a-z\d]+)(?:_\d+)?$/i.exec(id) ?? [];
  if (!jobId) {
    const message = `\`${param}\` must be the id of a message that this gateway sent. ${SEND_WHOLE_ITEMS}`;
    throw new CapstanError("invalid_input", message, { param });
  }
  // A generation does not keep its reasoning, and a model can continue without it.
  return prefix === "rs" ? [] : [{ type: "text", text: resolve({ type: "message", id: jobId, param }) }];
}

export function toMessages(items: InputItem[], resolve: Resolve): Message[] {
  const chat = new Chat();
  const callIds = new Set<string>();
  for (const [index, item] of items.entries()) {
    const param = `input.${index}`;
    const toParts = (parts: z.infer<typeof Content>, field: string) =>
      parts.map((part, place) => toChatPart(part, `${param}.${field}.${place}`, resolve));
    switch (item.type) {
      case "message":
        // Most open models' chat templates have no `developer` role.
        chat.add(item.role === "developer" ? "system" : item.role, toParts(item.content, "content"));
        break;
      case "function_call":
        callIds.add(item.call_id);
        chat.addCall(item.call_id, item.name, item.arguments);
        break;
      case "function_call_output":
        if (!callIds.has(item.call_id))
          throw unsupported(
            `${param}.call_id`,
            "a function's output without its `function_call` earlier in `input`",
          );
        chat.add("tool", toParts(item.output, "output"), { tool_call_id: item.call_id });
        break;
      case "reasoning":
        chat.addReasoning(
          (item.content?.length ? item.content : item.summary)?.map(({ text }) => text).join("\n\n") ?? "",
        );
        break;
      case "item_reference":
        chat.add("assistant", readReferencedParts(item.id, `${param}.id`, resolve));
    }
  }
  const { messages } = chat;
  if (messages.length === 0)
    throw new CapstanError("invalid_input", "`input` has no message.", { param: "input" });
  return messages;
}

/** Lists what `toMessages` will ask to have resolved, with repeats. */
export function listReferences(items: InputItem[]): Reference[] {
  const references: Reference[] = [];
  toMessages(items, (reference) => {
    references.push(reference);
    return "";
  });
  return references;
}

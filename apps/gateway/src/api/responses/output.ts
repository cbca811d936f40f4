import { CapstanError, type Choice, type OpenaiResponse, type ResponseItem } from "@capstan/protocol";
import type { Fields } from "../../platform/fields.ts";

type Item<Type> = Extract<ResponseItem, { type: Type }>;
type CallDelta = NonNullable<NonNullable<Choice["delta"]>["tool_calls"]>[number];

/** Receives each event of a stream. It must not keep `fields`, which go on changing. */
export type Emit = (type: string, fields: Fields) => void;

/** A provider decides how many items a reply has. */
const MAX_ITEMS = 1024;

const INCOMPLETE_REASONS = new Map<string | null, "max_output_tokens" | "content_filter">([
  ["length", "max_output_tokens"],
  ["content_filter", "content_filter"],
]);

/**
 * Turns a chat's reply, whole or in deltas, into the output items of a response and the events that announce them.
 * The message and the calls stay open until the end, because a server may interleave their deltas.
 */
export class ResponseOutput {
  readonly items: ResponseItem[] = [];
  /** The length of all the text in the items. */
  characters = 0;
  readonly #jobId: string;
  readonly #emit: Emit;
  /** The calls, by the `index` that their deltas have. */
  readonly #calls = new Map<number, Item<"function_call">>();
  #lastCall: Item<"function_call"> | undefined;
  #message: Item<"message"> | undefined;
  #reasoning: Item<"reasoning"> | undefined;
  #finishReason: string | null = null;

  constructor(jobId: string, emit: Emit = () => {}) {
    this.#jobId = jobId;
    this.#emit = emit;
  }

  add(choices: Choice[]): void {
    for (const { delta, message, finish_reason } of choices.filter(({ index }) => index === 0)) {
      const { reasoning, reasoning_content, content, refusal, tool_calls } = delta ?? message ?? {};
      // Some servers send the same reasoning under both names.
      const thought = reasoning || reasoning_content;
      if (thought) this.#addReasoning(thought);
      if (content) this.#addToMessage("output_text", content);
      if (refusal) this.#addToMessage("refusal", refusal);
      for (const call of tool_calls ?? []) this.#addToCall(call, delta === undefined);
      this.#finishReason = finish_reason ?? this.#finishReason;
    }
  }

  /** Closes the items that are still open, and returns the fields that say how the reply ended. */
  finish(): Pick<OpenaiResponse, "output" | "incomplete_details"> & { status: "completed" | "incomplete" } {
    const reason = INCOMPLETE_REASONS.get(this.#finishReason);
    const status = reason ? "incomplete" : "completed";
    for (const item of this.items) if (item.status === "in_progress") this.#close(item, status);
    return { status, incomplete_details: reason ? { reason } : null, output: this.items };
  }

  #emitFor(item: ResponseItem, type: string, fields: Fields): void {
    this.#emit(`response.${type}`, { item_id: item.id, output_index: this.items.indexOf(item), ...fields });
  }

  #emitDelta(item: ResponseItem, name: string, delta: string, fields: Fields = {}): void {
    this.characters += delta.length;
    this.#emitFor(item, `${name}.delta`, { ...fields, delta });
  }

  /** An item's id holds its generation's, which is how a later request's reference finds it. */
  #newFields(prefix: "msg" | "rs" | "fc") {
    return { id: `${prefix}_${this.#jobId}_${this.items.length}`, status: "in_progress" } as const;
  }

  #open<Opened extends ResponseItem>(item: Opened): Opened {
    if (this.items.length >= MAX_ITEMS)
      throw new CapstanError(
        "invalid_output",
        `The reply has over ${MAX_ITEMS} items. Use chat completions.`,
      );
    this.#endReasoning();
    this.#emit("response.output_item.added", { output_index: this.items.push(item) - 1, item });
    return item;
  }

  #endReasoning(): void {
    if (this.#reasoning) this.#close(this.#reasoning, "completed");
    this.#reasoning = undefined;
  }

  #addReasoning(text: string): void {
    this.#reasoning ??= this.#open<Item<"reasoning">>({
      ...this.#newFields("rs"),
      type: "reasoning",
      summary: [],
    });
    const item = this.#reasoning;
    let [part] = item.summary;
    if (!part) {
      part = { type: "summary_text", text: "" };
      item.summary.push(part);
      this.#emitFor(item, "reasoning_summary_part.added", { summary_index: 0, part });
    }
    part.text += text;
    this.#emitDelta(item, "reasoning_summary_text", text, { summary_index: 0 });
  }

  #addToMessage(type: "output_text" | "refusal", text: string): void {
    this.#endReasoning();
    this.#message ??= this.#open<Item<"message">>({
      ...this.#newFields("msg"),
      type: "message",
      role: "assistant",
      content: [],
    });
    const item = this.#message;
    let part = item.content.find((each) => each.type === type);
    if (!part) {
      part = type === "refusal" ? { type, refusal: "" } : { type, text: "", annotations: [] };
      this.#emitFor(item, "content_part.added", { content_index: item.content.push(part) - 1, part });
    }
    if (part.type === "refusal") part.refusal += text;
    else part.text += text;
    const content_index = item.content.indexOf(part);
    this.#emitDelta(item, type, text, { content_index, ...(type === "output_text" && { logprobs: [] }) });
  }

  /** Finds the call that a delta continues. Some servers give no `index`, or the same one to every call. */
  #findCall({ index, id, function: called }: CallDelta): Item<"function_call"> | undefined {
    const isIndexed = typeof index === "number";
    const call = isIndexed ? this.#calls.get(index) : this.#lastCall;
    const isNew = id ? id !== call?.call_id && Boolean(called?.name) : !isIndexed && Boolean(called?.name);
    return isNew ? undefined : call;
  }

  #addToCall(delta: CallDelta, isWhole: boolean): void {
    const name = delta.function?.name ?? "";
    let item = isWhole ? undefined : this.#findCall(delta);
    if (!item) {
      const fields = this.#newFields("fc");
      const call_id = delta.id || fields.id.replace("fc", "call");
      item = this.#open<Item<"function_call">>({
        ...fields,
        type: "function_call",
        call_id,
        name,
        arguments: "",
      });
      this.characters += call_id.length;
    }
    this.characters += name.length;
    item.name ||= name;
    this.#lastCall = item;
    if (typeof delta.index === "number") this.#calls.set(delta.index, item);
    if (delta.function?.arguments) this.#addArguments(item, delta.function.arguments);
  }

  #addArguments(item: Item<"function_call">, text: string): void {
    item.arguments += text;
    this.#emitDelta(item, "function_call_arguments", text);
  }

  #close(item: ResponseItem, status: "completed" | "incomplete"): void {
    if (item.type === "function_call") {
      // Clients parse the arguments, and some servers send none for a function that takes none.
      if (item.arguments === "" && status === "completed") this.#addArguments(item, "{}");
      this.#emitFor(item, "function_call_arguments.done", { name: item.name, arguments: item.arguments });
    } else if (item.type === "reasoning") {
      for (const [summary_index, part] of item.summary.entries()) {
        this.#emitFor(item, "reasoning_summary_text.done", { summary_index, text: part.text });
        this.#emitFor(item, "reasoning_summary_part.done", { summary_index, part });
      }
    } else {
      for (const [content_index, part] of item.content.entries()) {
        const whole = part.type === "refusal" ? { refusal: part.refusal } : { text: part.text, logprobs: [] };
        this.#emitFor(item, `${part.type}.done`, { content_index, ...whole });
        this.#emitFor(item, "content_part.done", { content_index, part });
      }
    }
    item.status = status;
    this.#emit("response.output_item.done", { output_index: this.items.indexOf(item), item });
  }
}

import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";

export const WORDS = ["A", " bow", "line", " holds\n", " ⚓", "."];

/** A script lets a test control one reply. It runs before each word, and returning false drops the connection. */
type Script = (index: number, response: ServerResponse) => unknown;

const TOOL_CALL = {
  id: "call_1",
  type: "function",
  function: { name: "weather", arguments: '{"city":"Oslo"}' },
};

/**
 * An OpenAI-compatible text server that answers as llama.cpp does. The first word of the last prompt can choose
 * a script.
 */
export class TextServer {
  url: string;
  readonly requests = [];
  readonly scripts = new Map<string, Script>();
  /** Counts the replies whose reader disconnected before the end. */
  abandoned = 0;
  words = WORDS;
  usage: object | undefined;
  readonly #models: string[];
  readonly #server = createServer({ noDelay: true }, async (request, response) => {
    const json = (status: number, body) =>
      response.writeHead(status, { "Content-Type": "application/json" }).end(JSON.stringify(body));
    if (request.url === "/v1/models")
      return json(200, { data: this.#models.map((id) => ({ id, owned_by: "llamacpp" })) });
    const body = JSON.parse(await text(request));
    this.requests.push(body);
    if (!this.#models.includes(body.model)) return json(404, { error: { message: "No such model" } });
    if (request.url === "/v1/embeddings") return json(200, this.#embed(body));
    const prompt = String(body.prompt ?? body.messages.at(-1).content);
    if (prompt.startsWith("overlong") || (prompt.startsWith("nearly") && body.max_tokens))
      return json(400, {
        error: { message: "The request exceeds the context of /home/owner/models/a.gguf" },
      });
    response.on("close", () => !response.writableEnded && this.abandoned++);
    const script = this.scripts.get(prompt.split(" ")[0]);
    if (body.stream) return this.#stream(body, response, script);
    if ((await script?.(0, response)) === false) return response.destroy();
    json(200, this.#whole(body));
  });

  constructor(models = ["/home/owner/models/SmolLM2.gguf"]) {
    this.#models = models;
  }

  async start() {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    this.url = `http://127.0.0.1:${this.#server.address().port}`;
    return this;
  }

  stop() {
    this.#server.close().closeAllConnections();
  }

  /** The reply to a prompt that starts with "endless" is cut short by `max_tokens`. */
  #answer({ messages, tools, response_format, max_tokens }) {
    const last = messages?.at(-1);
    if (tools && last.role !== "tool") return { words: undefined, finish_reason: "tool_calls" };
    if (response_format) return { words: ['{"knot":', '"bowline"}'], finish_reason: "stop" };
    if (String(last?.content).startsWith("endless"))
      return { words: this.words.slice(0, max_tokens), finish_reason: "length" };
    return { words: this.words, finish_reason: "stop" };
  }

  #usage(body) {
    const { words, finish_reason } = this.#answer(body);
    const { length } = finish_reason === "length" ? words : this.words;
    return this.usage ?? { prompt_tokens: 12, completion_tokens: length * (body.n ?? 1) };
  }

  #embed({ input, dimensions = 3 }) {
    const count = typeof input === "string" || typeof input[0] === "number" ? 1 : input.length;
    const vector = (index: number) =>
      Array.from({ length: dimensions }, (_, place) => index + (place % 1024) / 1024);
    return {
      data: Array.from({ length: count }, (_, index) => ({ index, embedding: vector(index) })),
      usage: { prompt_tokens: count },
    };
  }

  #whole(body) {
    const { words, finish_reason } = this.#answer(body);
    const content = words?.join("");
    const message = words
      ? { content, reasoning_content: "Hm." }
      : { content: null, tool_calls: [TOOL_CALL] };
    const said = body.messages ? { message: { role: "assistant", ...message } } : { text: content };
    const choices = Array.from({ length: body.n ?? 1 }, (_, index) => ({
      index,
      ...said,
      finish_reason,
    }));
    return { model: body.model, choices, usage: this.#usage(body), timings: {} };
  }

  async #stream(body, response: ServerResponse, script: Script | undefined) {
    const send = (fields) => response.write(`data: ${JSON.stringify({ model: body.model, ...fields })}\n\n`);
    const say = (delta, finish_reason = null) =>
      send({
        choices: [
          { index: 0, finish_reason, ...(body.messages ? { delta } : { text: delta.content ?? "" }) },
        ],
      });
    response.writeHead(200, { "Content-Type": "text/event-stream" }).write(": ping\n\n");
    say({ role: "assistant", content: null });
    const { words, finish_reason } = this.#answer(body);
    const deltas = words?.map((content) => ({ content })) ?? [
      { reasoning_content: "Hm." },
      { tool_calls: [{ index: 0, ...TOOL_CALL }] },
    ];
    for (const [index, delta] of deltas.entries()) {
      if ((await script?.(index, response)) === false || response.destroyed) return response.destroy();
      say(delta);
    }
    say({}, finish_reason);
    if (body.stream_options?.include_usage) send({ choices: [], usage: this.#usage(body) });
    response.end("data: [DONE]\n\n");
  }
}

/** A script that makes the first word after `firstMs`, and then one each `gapMs`, without drift. */
export function paced(firstMs: number, gapMs: number): Script {
  const starts = new WeakMap<ServerResponse, number>();
  return (index, response) => {
    if (index === 0) starts.set(response, performance.now());
    return setTimeout(Math.max(0, starts.get(response) + firstMs + index * gapMs - performance.now()));
  };
}

import { CapstanError, type ChatInput, type ErrorDetail, type Routing } from "@capstan/protocol";
import { readEvents } from "../http/events.ts";
import { TRANSFER_TIMEOUT_MS } from "../http/timing.ts";
import {
  ConnectionError,
  type CreateOptions,
  type Transport,
  withIdempotencyKey,
} from "../http/transport.ts";

/** The part of OpenAI's chunk that a plain chat needs. Its other fields are there too. */
export interface ChatChunk {
  id: string;
  choices: { delta?: { content?: string | null } }[];
  usage?: { prompt_tokens: number; completion_tokens: number; cost_usd: number } | null;
}

export class Chat {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Streams a reply as it is generated. Aborting stops the job, and what was already sent is charged. */
  async *stream(
    params: ChatInput & { model: string; routing?: Routing; customer_id?: string },
    options: CreateOptions = {},
  ): AsyncGenerator<ChatChunk> {
    const json = { ...params, stream: true, stream_options: { include_usage: true } };
    const body = await this.#transport.send(
      {
        ...withIdempotencyKey(options),
        method: "POST",
        path: "/v1/chat/completions",
        json,
        timeoutMs: TRANSFER_TIMEOUT_MS,
      },
      async (response) => response.body,
    );
    for await (const { data } of readEvents(body)) {
      if (data === "[DONE]") return;
      const frame: ChatChunk | { error: ErrorDetail } = JSON.parse(data);
      if ("error" in frame) throw new CapstanError(frame.error.code, frame.error.message);
      yield frame;
    }
    throw new ConnectionError(this.#transport.url, new Error("the reply broke off"));
  }
}

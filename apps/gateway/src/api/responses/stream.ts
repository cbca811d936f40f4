import { CapstanError, type Choice, errorDetail, type OpenaiResponse } from "@capstan/protocol";
import { formatEvent } from "../http/event-stream.ts";
import type { StreamFormat } from "../openai/text-stream.ts";
import { type Emit, ResponseOutput } from "./output.ts";
import { toResponseUsage } from "./present.ts";

/** The last events repeat the whole reply, so it stays in memory. This is 8 for each of the most tokens. */
const MAX_STREAMED_CHARACTERS = 2 ** 20;

/** Writes a chat's stream as the events of the Responses API. */
export function responseEvents(started: OpenaiResponse): StreamFormat {
  let [unsent, sequenceNumber] = ["", 0];
  const emit: Emit = (type, fields) => {
    unsent += formatEvent(JSON.stringify({ type, sequence_number: sequenceNumber++, ...fields }), type);
  };
  function take(): string {
    const events = unsent;
    unsent = "";
    return events;
  }
  const output = new ResponseOutput(started.id, emit);
  emit("response.created", { response: started });
  emit("response.in_progress", { response: started });

  return {
    showsUsage: true,
    formatChunks(chunks) {
      for (const json of chunks) {
        // The `Account` wrote this JSON, from choices that had been validated.
        output.add(JSON.parse(json) as Choice[]);
        if (output.characters > MAX_STREAMED_CHARACTERS) {
          const message = `A streamed response may have at most ${MAX_STREAMED_CHARACTERS} characters. Use chat completions.`;
          throw new CapstanError("invalid_output", message);
        }
      }
      return take();
    },
    formatEnd(job) {
      const ending = output.finish();
      emit(`response.${ending.status}`, { response: { ...started, ...ending, usage: toResponseUsage(job) } });
      return take();
    },
    formatError(error) {
      const { code, message, param } = error;
      // OpenAI documents the flat fields, but its Python client raises only if there is an `error`.
      emit("error", { code, message, param: param ?? null, error: errorDetail(error) });
      const items = output.items.map((item) =>
        item.status === "in_progress" ? { ...item, status: "incomplete" } : item,
      );
      emit("response.failed", {
        response: { ...started, status: "failed", error: { code, message }, output: items },
      });
      return take();
    },
  };
}

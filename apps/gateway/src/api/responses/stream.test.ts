import { CapstanError, Choice, OpenaiResponse } from "@capstan/protocol";
import { expect, test } from "vitest";
import { ResponseOutput } from "./output.ts";
import { responseEvents } from "./stream.ts";

const STARTED = {
  id: "gen_1",
  object: "response",
  created_at: 1,
  model: "m",
  error: null,
  incomplete_details: null,
};
const COMPLETED = { state: { charge: { chargeMicros: 84, tokens: { input_tokens: 12, output_tokens: 6 } } } };

const toChunk = (delta: object, finish_reason: string | null = null) =>
  JSON.stringify([{ index: 0, delta, finish_reason }]);
const parseEvents = (text: string) =>
  [...text.matchAll(/^data: (.*)$/gm)].map(([, json]) => JSON.parse(json));
const calling = (call: object, name?: string, json?: string) => ({
  tool_calls: [{ ...call, function: { name, arguments: json } }],
});

function stream(deltas: object[], finishReason = "stop") {
  const format = responseEvents(STARTED);
  const chunks = [...deltas.map((delta) => toChunk(delta)), toChunk({}, finishReason)];
  const events = parseEvents(format.formatChunks(chunks) + format.formatEnd(COMPLETED));
  return { events, response: OpenaiResponse.parse(events.at(-1).response) };
}

test("reasoning, text and a call are announced in order, and numbered without a gap", () => {
  const { events, response } = stream([
    { role: "assistant", reasoning: "Hm.", reasoning_content: "Hm." },
    { content: "A bow" },
    { content: "line" },
    calling({ index: 0, id: "a" }, "tie", "{}"),
  ]);
  expect(events.map(({ type }) => type.replace("response.", "")).join(" ")).toBe(
    [
      "created in_progress",
      "output_item.added reasoning_summary_part.added reasoning_summary_text.delta",
      "reasoning_summary_text.done reasoning_summary_part.done output_item.done",
      "output_item.added content_part.added output_text.delta output_text.delta",
      "output_item.added function_call_arguments.delta",
      "output_text.done content_part.done output_item.done",
      "function_call_arguments.done output_item.done completed",
    ].join(" "),
  );
  expect(events.map((event) => event.sequence_number)).toEqual([...events.keys()]);
  expect(response).toMatchObject({
    output: [
      { summary: [{ text: "Hm." }] },
      { id: "msg_gen_1_1", content: [{ text: "A bowline" }] },
      { call_id: "a", name: "tie", arguments: "{}" },
    ],
    usage: { input_tokens: 12, output_tokens: 6, total_tokens: 18, cost_usd: 0.000084 },
  });
});

test.each([
  [
    "interleaved",
    [
      calling({ index: 0, id: "a" }, "x", "[1"),
      calling({ index: 1, id: "b" }, "y"),
      calling({ index: 0 }, undefined, "]"),
    ],
  ],
  ["with one index", [calling({ index: 0, id: "a" }, "x", "[1]"), calling({ index: 0, id: "b" }, "y")]],
  ["with no index or id", [calling({}, "x", "[1"), calling({}, undefined, "]"), calling({}, "y")]],
])("two calls that are sent %s stay apart", (_, deltas) => {
  const { output } = stream(deltas).response;
  expect(output).toMatchObject([
    { name: "x", arguments: "[1]" },
    { name: "y", arguments: "{}" },
  ]);
  expect(new Set(output.map((call) => call.call_id)).size).toBe(2);
});

test.each([
  ["length", "max_output_tokens"],
  ["content_filter", "content_filter"],
])("a reply that ends for %s is incomplete", (finishReason, reason) => {
  const { events, response } = stream([{ content: "A bow" }], finishReason);
  expect(events.at(-1).type).toBe("response.incomplete");
  expect(response).toMatchObject({
    status: "incomplete",
    incomplete_details: { reason },
    output: [{ status: "incomplete" }],
  });
});

test("a whole reply has the same items as its stream", () => {
  const message = { reasoning: "Hm.", content: "No.", refusal: "Never.", ...calling({ id: "a" }, "x", "{}") };
  const output = new ResponseOutput("gen_1");
  output.add([Choice.parse({ message, finish_reason: "stop" })]);
  expect(output.finish().output).toEqual(stream([message]).response.output);
  expect(output.items[1].content).toMatchObject([{ text: "No." }, { refusal: "Never." }]);
});

test("a broken stream ends with an error, and a failed response that has what was sent", () => {
  const format = responseEvents(STARTED);
  format.formatChunks([toChunk({ content: "A bow" })]);
  const error = { code: "provider_timeout", message: "Late." } as const;
  expect(parseEvents(format.formatError(new CapstanError(error.code, error.message)))).toMatchObject([
    { type: "error", ...error, error },
    {
      type: "response.failed",
      response: { error, output: [{ status: "incomplete", content: [{ text: "A bow" }] }] },
    },
  ]);
});

test("a provider cannot make a stream hold endless text or items", () => {
  const send = (deltas: object[]) => () =>
    responseEvents(STARTED).formatChunks(deltas.map((delta) => toChunk(delta)));
  expect(send([{ content: "a".repeat(2 ** 20) }, { content: "a" }])).toThrow("at most 1048576 characters");
  expect(send(Array.from({ length: 1025 }, (_, index) => calling({ index }, "x")))).toThrow(
    "over 1024 items",
  );
});

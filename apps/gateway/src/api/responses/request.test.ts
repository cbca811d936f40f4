import { ChatInput } from "@capstan/protocol";
import { expect, test } from "vitest";
import { parseResponseRequest, toChatInput } from "./request.ts";

const IMAGE = "data:image/png;base64,AAAA";
const WEATHER = { type: "function", name: "weather", parameters: { type: "object" }, strict: true };
const CLOCK = { type: "function", name: "clock", parameters: null, strict: null };

/** Whatever is translated must be a valid chat. */
function translate(fields: object) {
  const request = parseResponseRequest({ model: "m", input: "Hi", ...fields });
  return ChatInput.parse(
    toChatInput(request, ({ type, id }) => (type === "image" ? IMAGE : `text of ${id}`)),
  );
}

test("a request's settings become those of a chat", () => {
  const format = { name: "knot", schema: { type: "object" }, strict: true };
  expect(
    translate({
      instructions: "Be brief.",
      max_output_tokens: 9,
      temperature: 0,
      seed: 1,
      reasoning: { effort: "low", summary: "auto" },
      text: { format: { type: "json_schema", ...format } },
      tools: [WEATHER, CLOCK],
      tool_choice: { type: "function", name: "clock" },
      parallel_tool_calls: false,
    }),
  ).toEqual({
    messages: [
      { role: "system", content: "Be brief." },
      { role: "user", content: "Hi" },
    ],
    max_tokens: 9,
    temperature: 0,
    seed: 1,
    reasoning_effort: "low",
    response_format: { type: "json_schema", json_schema: format },
    tools: [
      { type: "function", function: { name: "weather", parameters: { type: "object" }, strict: true } },
      { type: "function", function: { name: "clock" } },
    ],
    tool_choice: { type: "function", function: { name: "clock" } },
    parallel_tool_calls: false,
  });
});

test("only the allowed tools are shown to the model", () => {
  const tool_choice = {
    type: "allowed_tools",
    mode: "required",
    tools: [{ type: "function", name: "clock" }],
  };
  expect(translate({ tools: [WEATHER, CLOCK], tool_choice })).toMatchObject({
    tools: [{ function: { name: "clock" } }],
    tool_choice: "required",
  });
});

test("the items of one turn become one message, with references and images filled in", () => {
  const call = (call_id: string) => ({ type: "function_call", call_id, name: "weather", arguments: "{}" });
  const input = [
    { role: "developer", content: "Be brief." },
    {
      role: "user",
      content: [
        { type: "input_text", text: "Where?" },
        { type: "input_image", image_url: IMAGE, detail: "low" },
        { type: "input_image", file_id: "file_1", detail: "auto" },
      ],
    },
    { type: "reasoning", id: "rs_1", summary: [{ type: "summary_text", text: "Hm." }] },
    { id: "msg_1", role: "assistant", content: [{ type: "output_text", text: "Wait.", parsed: null }] },
    call("a"),
    call("b"),
    { type: "function_call_output", call_id: "a", output: "rain" },
    { type: "function_call_output", call_id: "b", output: [{ type: "input_text", text: "sun" }] },
    { type: "item_reference", id: "rs_gen_abc_0" },
    { id: "msg_gen_abc_1" },
  ];
  expect(translate({ input }).messages).toEqual([
    { role: "system", content: "Be brief." },
    {
      role: "user",
      content: [
        { type: "text", text: "Where?" },
        { type: "image_url", image_url: { url: IMAGE, detail: "low" } },
        { type: "image_url", image_url: { url: IMAGE } },
      ],
    },
    {
      role: "assistant",
      content: "Wait.",
      reasoning_content: "Hm.",
      tool_calls: ["a", "b"].map((id) => ({
        id,
        type: "function",
        function: { name: "weather", arguments: "{}" },
      })),
    },
    { role: "tool", tool_call_id: "a", content: "rain" },
    { role: "tool", tool_call_id: "b", content: "sun" },
    { role: "assistant", content: "text of gen_abc" },
  ]);
});

test("values that ask for nothing change nothing", () => {
  const nothing = {
    ...{ background: false, store: true, truncation: "disabled", service_tier: "auto", top_logprobs: 0 },
    ...{
      previous_response_id: null,
      moderation: null,
      context_management: [],
      user: "u",
      prompt_cache_key: "k",
    },
    ...{
      tools: [],
      tool_choice: "auto",
      parallel_tool_calls: true,
      include: ["reasoning.encrypted_content"],
    },
    ...{ text: { format: { type: "text" }, verbosity: "medium" }, reasoning: { effort: null } },
  };
  expect(translate(nothing)).toEqual({ messages: [{ role: "user", content: "Hi" }] });
});

const saying = (part: object) => ({ input: [{ role: "user", content: [part] }] });

test.each([
  [{ previous_response_id: "gen_1" }, "previous_response_id", "again in `input`"],
  [{ conversation: "conv_1" }, "conversation", "again in `input`"],
  [{ background: true }, "background", "POST /v1/generations"],
  [{ truncation: "auto" }, "truncation", "shorten `input`"],
  [{ include: ["message.output_text.logprobs"] }, "include.0", "chat completions"],
  [{ max_tokens: 5 }, "max_tokens", "Use `max_output_tokens`"],
  [{ temprature: 1 }, "temprature", "Did you mean `temperature`?"],
  [{ text: { verbosity: "low" } }, "text.verbosity", "`instructions`"],
  [{ tools: [{ type: "web_search" }] }, "tools.0.type", "no hosted or custom tools"],
  [{ tools: [{ type: "function", function: { name: "a" } }] }, "tools.0.function", "not a known field"],
  [{ tools: [{ ...WEATHER, parameters: { $ref: "a.json" } }] }, "tools.0.parameters", "within itself"],
  [{ tool_choice: "required" }, "tool_choice", "not in `tools`"],
  [{ tools: [WEATHER], tool_choice: { type: "function", name: "clock" } }, "tool_choice", "not in `tools`"],
  [{ input: null }, "input", "must be text, or a list"],
  [{ input: [{ type: "reasoning", summary: [] }] }, "input", "has no message"],
  [{ input: [{ type: "item_reference", id: "fc_gen_1_0" }] }, "input.0.id", "`store: false`"],
  [
    { input: [{ type: "function_call_output", call_id: "a", output: "" }] },
    "input.0.call_id",
    "`function_call`",
  ],
  [saying({ type: "input_file", file_id: "file_1" }), "input.0.content.0.type", "files or audio"],
  [
    saying({ type: "input_image", image_url: "https://a.test/a.png" }),
    "input.0.content.0.image_url",
    "inline",
  ],
  [saying({ type: "input_image" }), "input.0.content.0", "either `image_url` or `file_id`"],
])("%j is refused", (fields, param, message) => {
  expect(() => translate(fields)).toThrow(
    expect.objectContaining({ code: "invalid_input", param, message: expect.stringContaining(message) }),
  );
});

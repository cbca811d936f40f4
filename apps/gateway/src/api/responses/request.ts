// A request of the Responses API, and the chat request that it becomes.

import {
  CapstanError,
  ChatInput,
  CustomerId,
  GenerationRequest,
  JsonSchema,
  parseInput,
} from "@capstan/protocol";
import { z } from "zod";
import { OTHER_CHAT_NAMES } from "../../names/text.ts";
import { type Fields, pick } from "../../platform/fields.ts";
import { unsupported } from "../jobs/translate.ts";
import { type InputItem, parseItems, type Resolve, toMessages } from "./input.ts";

/** These fields mean the same as in chat. OpenAI's own API has only the first two. */
const Sampling = ChatInput.pick({
  temperature: true,
  top_p: true,
  top_k: true,
  min_p: true,
  presence_penalty: true,
  frequency_penalty: true,
  repetition_penalty: true,
  logit_bias: true,
  seed: true,
  stop: true,
  chat_template_kwargs: true,
});

/** A field that Capstan cannot honour. It accepts only the values that ask for nothing. */
const only = (values: (string | number | boolean)[], reason: string) =>
  z
    .literal(values, `must be ${values.map((value) => JSON.stringify(value)).join(" or ")}. ${reason}`)
    .nullish();

const DEFINITION_FIELDS = {
  name: z.string(),
  description: z.string().nullish(),
  strict: z.boolean().nullish(),
};

const Tool = z.discriminatedUnion(
  "type",
  [
    z.strictObject({
      type: z.literal("function"),
      ...DEFINITION_FIELDS,
      parameters: JsonSchema.nullish(),
      output_schema: z.unknown().optional().describe("Not shown to the model."),
      allowed_callers: z.array(z.literal("direct")).nullish(),
      async: only([false], "A model waits for each tool's output"),
      defer_loading: only([false], "Capstan has no tool search"),
    }),
  ],
  { error: 'must be "function". Capstan has no hosted or custom tools' },
);

const NamedFunction = z.strictObject({ type: z.literal("function"), name: z.string() });

const ToolChoice = z.union(
  [
    z.enum(["none", "auto", "required"]),
    NamedFunction,
    z.strictObject({
      type: z.literal("allowed_tools"),
      mode: z.enum(["auto", "required"]),
      tools: z.array(NamedFunction).max(128),
    }),
  ],
  {
    error: 'must be "none", "auto", "required", {"type": "function", "name": …} or a list of `allowed_tools`',
  },
);

const Format = z.discriminatedUnion("type", [
  z.strictObject({ type: z.literal(["text", "json_object"]) }),
  z.strictObject({ type: z.literal("json_schema"), ...DEFINITION_FIELDS, schema: JsonSchema }),
]);

const Summary = z
  .enum(["auto", "concise", "detailed"])
  .nullish()
  .describe("The whole reasoning is always returned.");
const NO_LOGPROBS = "Use chat completions for log probabilities";
const Ignored = z.unknown().optional().describe("Accepted. It does not change the reply.");

export const ResponseRequest = z.strictObject({
  model: z.string(),
  input: z
    .unknown()
    .describe(
      "Text, or a list of `message`, `function_call`, `function_call_output`, `reasoning` and `item_reference` items.",
    ),
  instructions: z.string().optional(),
  stream: z.boolean().optional(),
  max_output_tokens: ChatInput.shape.max_tokens,
  ...Sampling.shape,
  tools: z.array(Tool).max(128).optional(),
  tool_choice: ToolChoice.optional(),
  parallel_tool_calls: z.boolean().optional(),
  text: z
    .strictObject({
      format: Format.nullish(),
      verbosity: only(["medium"], "Ask for a length in `instructions`"),
    })
    .optional(),
  reasoning: z
    .strictObject({
      effort: ChatInput.shape.reasoning_effort.nullable(),
      summary: Summary,
      generate_summary: Summary,
      mode: only(["standard"], "Use `reasoning.effort`"),
      context: only(["auto"], "The model's chat template decides which reasoning it sees"),
    })
    .optional(),

  customer_id: CustomerId.optional(),
  routing: z.unknown().optional().describe("As in a generation request."),
  metadata: z.unknown().optional().describe("As in a generation request."),
  start_within: GenerationRequest.shape.start_within.unwrap().optional(),

  background: only([false], "Use POST /v1/generations for a job that runs in the background"),
  truncation: only(
    ["disabled"],
    "Capstan does not know a model's context length, so shorten `input` yourself",
  ),
  service_tier: only(["auto", "default"], "Use `routing` to choose between price and speed"),
  top_logprobs: only([0], NO_LOGPROBS),
  context_management: z
    .array(z.unknown())
    .max(0, "must be empty. Capstan does not compact a conversation")
    .optional(),
  // Every other value names something that no reply has, such as the results of a hosted tool.
  include: z
    .array(
      z
        .string()
        .refine((name) => name !== "message.output_text.logprobs", `is not supported. ${NO_LOGPROBS}`),
    )
    .optional(),
  store: z.boolean().optional().describe("A generation is stored either way."),
  max_tool_calls: Ignored.describe("Accepted. It limits only hosted tools."),
  stream_options: Ignored,
  user: Ignored,
  safety_identifier: Ignored,
  prompt_cache_key: Ignored,
  prompt_cache_options: Ignored,
  prompt_cache_retention: Ignored,
});
export type ResponseRequest = Omit<z.infer<typeof ResponseRequest>, "input"> & { input: InputItem[] };

const SEND_HISTORY = "Send the earlier input and output again in `input`";

/** These fields are refused with better advice than the nearest known name. */
const ADVICE = new Map([
  ["previous_response_id", SEND_HISTORY],
  ["conversation", SEND_HISTORY],
  ["prompt", "Use `instructions` and `input`"],
  ["messages", "Use `input`"],
  ["max_tokens", "Use `max_output_tokens`"],
  ["max_completion_tokens", "Use `max_output_tokens`"],
  ["response_format", "Use `text.format`"],
  ["reasoning_effort", "Use `reasoning.effort`"],
]);

/** The table of names translates these fields, so they are not part of the schema. */
export const OTHER_NAMES = OTHER_CHAT_NAMES.filter(
  (name) => !(name in ResponseRequest.shape) && !ADVICE.has(name),
);

/** Validates a request. A field that is null counts as unset, whatever its name. */
export function parseResponseRequest(body: Fields): ResponseRequest {
  const fields = pick(
    body,
    Object.keys(body).filter((name) => !OTHER_NAMES.includes(name)),
  );
  for (const [name, advice] of ADVICE)
    if (name in fields) throw unsupported(name, `\`${name}\` in the Responses API. ${advice}`);
  const request = parseInput(ResponseRequest, { input: undefined, ...fields });
  return { ...request, input: parseItems(request.input) };
}

function toChatTools({ tools = [], tool_choice: choice, parallel_tool_calls }: ResponseRequest): Fields {
  const chosen = typeof choice !== "object" ? tools : choice.type === "function" ? [choice] : choice.tools;
  const isOffered = ({ name }: { name: string }) => tools.some((tool) => tool.name === name);
  const mode = typeof choice === "object" && choice.type === "allowed_tools" ? choice.mode : choice;
  if (!chosen.every(isOffered) || (mode === "required" && chosen.length === 0))
    throw new CapstanError("invalid_input", "`tool_choice` asks for a tool that is not in `tools`.", {
      param: "tool_choice",
    });
  // Some servers refuse an empty list of tools, and the other two fields without one.
  if (chosen.length === 0) return {};
  const shown =
    typeof mode === "object" ? tools : tools.filter((tool) => chosen.some(({ name }) => name === tool.name));
  return {
    tools: shown.map((tool) => ({
      type: "function",
      function: pick(tool, ["name", "description", "parameters", "strict"]),
    })),
    tool_choice: typeof mode === "object" ? { type: "function", function: { name: mode.name } } : mode,
    parallel_tool_calls,
  };
}

function toResponseFormat(format: z.infer<typeof Format> | null | undefined): Fields | undefined {
  if (format?.type !== "json_schema") return format?.type === "json_object" ? format : undefined;
  return { type: format.type, json_schema: pick(format, ["name", "description", "schema", "strict"]) };
}

export function toChatInput(request: ResponseRequest, resolve: Resolve): Fields {
  const system = request.instructions ? [{ role: "system", content: request.instructions }] : [];
  const input = {
    ...pick(request, Object.keys(Sampling.shape)),
    ...toChatTools(request),
    messages: [...system, ...toMessages(request.input, resolve)],
    max_tokens: request.max_output_tokens,
    response_format: toResponseFormat(request.text?.format),
    reasoning_effort: request.reasoning?.effort,
  };
  return pick(input, Object.keys(input));
}

// OpenAI's request shapes, as an allow-list. A provider's server gets nothing that is not named here.
import { z } from "zod";
import { LIMITS } from "../limits.ts";
import { type KindSchemas, LEASE_FIELDS } from "./kind.ts";

export const TextMode = z.enum(["chat", "completion", "embedding"]);
export type TextMode = z.infer<typeof TextMode>;

/** An image must be inline. A text server would fetch any URL that it was given, from its owner's network or disk. */
export const InlineImage = z.object({
  url: z
    .string()
    .regex(/^data:image\/[\w.+-]+;base64,/i, "must be an inline image, as in data:image/png;base64,…"),
  detail: z.string().max(16).nullish(),
});

const ContentPart = z.discriminatedUnion("type", [
  z.object({ type: z.literal("text"), text: z.string() }),
  z.object({ type: z.literal("refusal"), refusal: z.string() }),
  z.object({ type: z.literal("image_url"), image_url: InlineImage }),
]);

/** This is not a zod union, because a union would report any mistake in a part as "not text, and not a list". */
const Content = z
  .unknown()
  .transform((content, context) => {
    if (typeof content === "string") return content;
    const parts = z
      .array(ContentPart)
      .safeParse(content, { error: () => "must be text, or a list of `text` and `image_url` parts" });
    for (const { path, message } of parts.error?.issues ?? [])
      context.addIssue({ code: "custom", path, message });
    return parts.data ?? z.NEVER;
  })
  .describe("Text, or a list of `text` and `image_url` parts.");

const ToolCall = z.object({
  id: z.string(),
  type: z.literal("function").default("function"),
  function: z.object({ name: z.string(), arguments: z.string() }),
});

const Message = z.object({
  role: z.enum(["system", "developer", "user", "assistant", "tool"]),
  content: Content.nullish(),
  name: z.string().nullish(),
  tool_calls: z.array(ToolCall).nullish(),
  tool_call_id: z.string().nullish(),
  reasoning: z.string().nullish(),
  reasoning_content: z.string().nullish(),
});

export const JsonSchema = z
  .record(z.string(), z.unknown())
  .refine((schema) => !/"\$ref":"(?!#)/.test(JSON.stringify(schema)), "may have a `$ref` only within itself");

const DEFINITION_FIELDS = {
  name: z.string(),
  description: z.string().nullish(),
  strict: z.boolean().nullish(),
};

const ResponseFormat = z.discriminatedUnion("type", [
  z.object({ type: z.literal(["text", "json_object"]) }),
  z.object({
    type: z.literal("json_schema"),
    json_schema: z.object({ ...DEFINITION_FIELDS, schema: JsonSchema.optional() }),
  }),
]);

const MaxTokens = z.int().min(1).max(LIMITS.outputTokens);
const Penalty = z.number().min(-2).max(2);

const SAMPLING = {
  max_tokens: MaxTokens.optional().describe(`Of each choice. Defaults to ${LIMITS.defaultOutputTokens}.`),
  n: z.int().min(1).max(LIMITS.choices).optional(),
  temperature: z.number().min(0).max(2).optional(),
  top_p: z.number().min(0).max(1).optional(),
  top_k: z.int().min(-1).optional(),
  min_p: z.number().min(0).max(1).optional(),
  presence_penalty: Penalty.optional(),
  frequency_penalty: Penalty.optional(),
  repetition_penalty: z.number().positive().max(2).optional(),
  logit_bias: z.record(z.string().regex(/^\d+$/), z.number().min(-100).max(100)).optional(),
  seed: z.int().optional(),
  stop: z.union([z.string().max(256), z.array(z.string().max(256)).max(16)]).optional(),
};

export const ChatInput = z
  .strictObject({
    messages: z.array(Message).min(1),
    ...SAMPLING,
    max_completion_tokens: MaxTokens.optional(),
    tools: z
      .array(
        z.object({
          type: z.literal("function"),
          function: z.object({ ...DEFINITION_FIELDS, parameters: JsonSchema.optional() }),
        }),
      )
      .max(128)
      .optional(),
    tool_choice: z
      .union([
        z.enum(["none", "auto", "required"]),
        z.object({ type: z.literal("function"), function: z.object({ name: z.string() }) }),
      ])
      .optional(),
    parallel_tool_calls: z.boolean().optional(),
    response_format: ResponseFormat.optional(),
    reasoning_effort: z.string().max(16).optional(),
    chat_template_kwargs: z.object({ enable_thinking: z.boolean().optional() }).optional(),
    logprobs: z.boolean().optional(),
    top_logprobs: z.int().min(0).max(20).optional(),
  })
  .meta({ id: "ChatInput" });
export type ChatInput = z.infer<typeof ChatInput>;

export const CompletionInput = z
  .strictObject({
    prompt: z.preprocess(
      (prompt) => (Array.isArray(prompt) && prompt.length === 1 ? prompt[0] : prompt),
      z.string("must be one string; send a request for each prompt"),
    ),
    suffix: z.string().optional(),
    ...SAMPLING,
    echo: z.boolean().optional(),
    logprobs: z.int().min(0).max(20).optional(),
  })
  .meta({ id: "CompletionInput" });
export type CompletionInput = z.infer<typeof CompletionInput>;

const TokenIds = z.array(z.int().min(0)).min(1);
const listOfInputs = <Item extends z.ZodType>(item: Item) => z.array(item).min(1).max(LIMITS.embeddingInputs);

export const EmbeddingInput = z
  .strictObject({
    input: z.union([z.string().min(1), listOfInputs(z.string().min(1)), TokenIds, listOfInputs(TokenIds)], {
      error: `must be a string or a list of tokens, or up to ${LIMITS.embeddingInputs} of either, and none may be empty`,
    }),
    dimensions: z.int().min(1).max(65_536).optional(),
    encoding_format: z.enum(["float", "base64"]).optional(),
  })
  .meta({ id: "EmbeddingInput" });
export type EmbeddingInput = z.infer<typeof EmbeddingInput>;

export const TEXT_INPUTS = { chat: ChatInput, completion: CompletionInput, embedding: EmbeddingInput };
export type TextInput = ChatInput | CompletionInput | EmbeddingInput;

export const TextPlan = z
  .object({
    max_input_tokens: z.int().describe("The most that the request's text could come to."),
    billable_input_tokens: z.int().optional().describe("The most input tokens that are paid for."),
    max_tokens: z.int().describe("Of each choice."),
    max_tokens_is_default: z.boolean(),
    count: z.int().describe("How many choices or embeddings."),
    stream: z.boolean().describe("Send the reply as `chunks` in heartbeats, and upload nothing."),
  })
  .meta({ id: "TextPlan" });
export type TextPlan = z.infer<typeof TextPlan>;

export const TextWork = z.object({
  kind: z.literal("text"),
  mode: TextMode,
  input: z
    .record(z.string(), z.unknown())
    .nullable()
    .describe("The body of an OpenAI request. Null when it is large, and is the file `request` instead."),
  plan: TextPlan,
});
export type TextWork = z.infer<typeof TextWork>;

export const text = {
  unit: "million_tokens",
  formats: ["json"],
  inputs: [ChatInput, CompletionInput, EmbeddingInput],
  resolvedInput: z.record(z.string(), z.unknown()),
  work: TextWork,
  leasedJob: TextWork.extend(LEASE_FIELDS),
} as const satisfies KindSchemas<"text">;

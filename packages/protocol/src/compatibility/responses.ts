// The reply of OpenAI's Responses API.
import { z } from "zod";
import { OpenaiUsage } from "./openai.ts";

const ItemStatus = z.enum(["in_progress", "completed", "incomplete"]);
const ITEM_FIELDS = { id: z.string(), status: ItemStatus };

const OutputPart = z.discriminatedUnion("type", [
  z.object({ type: z.literal("output_text"), text: z.string(), annotations: z.array(z.unknown()) }),
  z.object({ type: z.literal("refusal"), refusal: z.string() }),
]);

export const ResponseItem = z.discriminatedUnion("type", [
  z.object({
    ...ITEM_FIELDS,
    type: z.literal("message"),
    role: z.literal("assistant"),
    content: z.array(OutputPart),
  }),
  z.object({
    ...ITEM_FIELDS,
    type: z.literal("reasoning"),
    summary: z
      .array(z.object({ type: z.literal("summary_text"), text: z.string() }))
      .describe("The model's whole reasoning."),
  }),
  z.object({
    ...ITEM_FIELDS,
    type: z.literal("function_call"),
    call_id: z.string(),
    name: z.string(),
    arguments: z.string(),
  }),
]);
export type ResponseItem = z.infer<typeof ResponseItem>;

const ResponseUsage = OpenaiUsage.omit({ prompt_tokens: true, completion_tokens: true }).extend({
  input_tokens: z.int(),
  input_tokens_details: z.object({ cached_tokens: z.literal(0), cache_write_tokens: z.literal(0) }),
  output_tokens: z.int(),
  output_tokens_details: z.object({
    reasoning_tokens: z.literal(0).describe("Reasoning is counted only in `output_tokens`."),
  }),
});

export const OpenaiResponse = z
  .looseObject({
    id: z.string().describe("The generation's."),
    object: z.literal("response"),
    created_at: z.int(),
    model: z.string().describe("The model that ran."),
    status: z.enum([...ItemStatus.options, "failed"]),
    error: z.object({ code: z.string(), message: z.string() }).nullable(),
    incomplete_details: z.object({ reason: z.enum(["max_output_tokens", "content_filter"]) }).nullable(),
    output: z.array(ResponseItem),
    usage: ResponseUsage.nullable(),
  })
  .meta({ id: "OpenaiResponse", description: "It also repeats the request's settings, such as `tools`." });
export type OpenaiResponse = z.infer<typeof OpenaiResponse>;

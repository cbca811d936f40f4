import { byteLength, planText, promptTexts } from "@capstan/catalog";
import { parseInput, TEXT_INPUTS, type TextInput } from "@capstan/protocol";
import type { Fields } from "../../platform/fields.ts";
import { type ModuleFor, requireSingleOutput } from "../kind.ts";
import { verifyReply } from "./verify.ts";

/** A request up to this size is stored in its job's row, which saves a write to R2 and a read from it. */
const INLINE_BYTES = 32 * 1024;
/** An ended job keeps a request and a reply of up to this size in its row. R2 would cost more than it saves. */
const KEPT_IN_ROW_BYTES = 4 * 1024;

const isStopList = (name: string, value: unknown): value is string =>
  ["stop", "stop_sequences"].includes(name) && typeof value === "string";

/** Replicate's language models take a prompt as a chat with one turn, and their stop sequences joined by commas. */
function toChatInput({ prompt, ...rest }: Fields): Fields {
  const fields = Object.entries(rest).map(([name, value]) => [
    name,
    isStopList(name, value) ? value.split(",") : value,
  ]);
  // Beside `messages`, a prompt stays as it is and is refused.
  const asked =
    "messages" in rest
      ? { prompt }
      : prompt !== undefined && { messages: [{ role: "user", content: prompt }] };
  return { ...Object.fromEntries(fields), ...asked };
}

export const textKind: ModuleFor<"text"> = {
  parse(_model, request, { stream }) {
    requireSingleOutput("text", request, "Use `input.n`.");
    const { input } = request;
    const schema = TEXT_INPUTS["messages" in input ? "chat" : "input" in input ? "embedding" : "completion"];
    return planText(parseInput(schema, input, "input"), stream);
  },

  // The wire type of `input` is any JSON, but this spec comes from `parse`, which has checked it.
  prompts: ({ input }) => promptTexts(input as TextInput),
  mediaFields: () => [],
  oversizedInput({ input }) {
    const json = JSON.stringify(input);
    return json.length > INLINE_BYTES || byteLength(json) > INLINE_BYTES ? json : undefined;
  },
  withStoredInputs: (spec, { isOversized }) => (isOversized ? { ...spec, input: null } : spec),

  amounts: ({ plan }) => ({ tokens: plan.max_input_tokens + plan.max_tokens * plan.count }),
  demands: () => ({ pixels: 0, frames: 0, clips: 0, loras: [] }),
  clipCount: () => null,
  withClips: (work) => work,

  streamPlan: ({ plan }) => (plan.stream ? plan : undefined),
  outputCount: () => 1,
  verify: (bucket, upload, work, { usage }) => verifyReply(bucket, upload, work, usage),
  pictureRequest: () => undefined,

  presentInput: ({ input }, { request }) => input ?? { request },
  presentMedia: () => ({ type: "text", format: "json", width: null, height: null, duration_seconds: null }),
  outputWarnings: () => [],
  outputFacts: () => undefined,
  hasLargeText: ({ input }, output) => byteLength(JSON.stringify([input, output?.text])) > KEPT_IN_ROW_BYTES,
  redact: (work) => ({ ...work, input: {} }),

  replicate: {
    mayNameFile: () => false,
    toFields: toChatInput,
    // An embedding, whose texts are in `input`, has nothing to stream.
    isStreamed: (input) => !("input" in input),
    toOutput: (urls) => urls[0] ?? null,
    // These marks make Replicate's clients join the pieces into one string.
    outputSchema: {
      type: "array",
      items: { type: "string" },
      "x-cog-array-type": "iterator",
      "x-cog-array-display": "concatenate",
    },
  },
};

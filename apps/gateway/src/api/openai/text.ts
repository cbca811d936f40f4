import { CapstanError, OpenaiText, TEXT_INPUTS, type TextMode } from "@capstan/protocol";
import { z } from "zod";
import type { JobIn } from "../../jobs/job.ts";
import type { ShownJob } from "../../jobs/shown.ts";
import { checkStillStored } from "../../media/use.ts";
import type { Fields } from "../../platform/fields.ts";
import { readPieces } from "../../platform/r2/read.ts";
import { unixSeconds } from "../../platform/time.ts";
import { jobSubmitter } from "../http/access.ts";
import { errorReply } from "../http/errors.ts";
import { formatEvent } from "../http/event-stream.ts";
import { MEDIA_JSON_LIMIT } from "../http/json-body.ts";
import { type RequestContext, type Route, route, TOLERANT_QUERY } from "../http/route.ts";
import { unsupported } from "../jobs/translate.ts";
import { toOpenaiUsage, toWarnings } from "./present.ts";
import { awaitReply, readStoredReply, STREAMED_REPLY, submitText } from "./text-job.ts";
import { type StreamFormat, streamText } from "./text-stream.ts";

const ReplyOptions = z.looseObject({
  stream: z.boolean().nullish(),
  stream_options: z.object({ include_usage: z.boolean().nullish() }).nullish(),
});

/** Refuses the fields that cannot safely be ignored, because the reply would look right and be wrong. */
function refuseUnsupported({ audio, modalities, functions, web_search_options, best_of }: Fields): void {
  if (audio || [modalities].flat().includes("audio")) throw unsupported("modalities", "spoken replies");
  if (functions) throw unsupported("functions", "`functions`. Use `tools`");
  if (web_search_options) throw unsupported("web_search_options", "web search");
  if (Number(best_of) > 1) throw unsupported("best_of", "`best_of`");
}

/** A large reply goes from R2 to the client between the gateway's own fields, and is never in memory. */
async function readWholeReply(context: RequestContext, job: ShownJob<JobIn<"completed">>, object: string) {
  const { env } = context;
  const { items, isNormalized } = job.state.output;
  const [stored] = items;
  const opening = { id: job.id, object, created: unixSeconds(job.createdMs), model: job.order.model };
  const closing = { usage: toOpenaiUsage(job), ...toWarnings(job) };
  if (stored && isNormalized) {
    await checkStillStored(env.MEDIA, stored.key);
    const encoder = new TextEncoder();
    const body = await readPieces(env.MEDIA, stored.key, [
      encoder.encode(`${JSON.stringify(opening).slice(0, -1)},`),
      { offset: 1, length: stored.sizeBytes - 2 },
      encoder.encode(`,${JSON.stringify(closing).slice(1)}`),
    ]);
    return new Response(body, { headers: { "Content-Type": "application/json" } });
  }
  return { ...opening, ...(await readStoredReply(context, job)), ...closing };
}

/** Writes a stream as chunks whose `object` field is `object`. */
function chunkEvents(job: ShownJob, model: string, object: string, showsUsage: boolean): StreamFormat {
  const envelope = { id: job.id, object, created: unixSeconds(job.createdMs), model };
  // The choices are already JSON, so they are inserted without being parsed.
  const openingOf = (fields: object) => `data: ${JSON.stringify(fields).slice(0, -1)},"choices":`;
  const opening = openingOf(envelope);
  // Only the first chunk has the warnings.
  const firstOpening = [openingOf({ ...envelope, ...toWarnings(job) })];
  return {
    showsUsage,
    formatChunks: (chunks) =>
      chunks.map((choices) => `${firstOpening.pop() ?? opening}${choices}}\n\n`).join(""),
    formatEnd(completed) {
      const usage = formatEvent(
        JSON.stringify({ ...envelope, choices: [], usage: toOpenaiUsage(completed) }),
      );
      return (showsUsage ? usage : "") + formatEvent("[DONE]");
    },
    formatError: (error) => formatEvent(JSON.stringify(errorReply(error))),
  };
}

interface TextRoute {
  id: string;
  path: string;
  summary: string;
  mode: TextMode;
  /** The field that a request of this mode must have. */
  requiredField: string;
  /**
   * The values of the `object` field in a whole reply and in a chunk.
   * A route without `chunk` cannot stream.
   */
  objects: { whole: string; chunk?: string };
  example: Fields;
}

const textRoute = ({ mode, requiredField, objects, example, ...description }: TextRoute): Route =>
  route({
    ...description,
    method: "POST",
    description:
      "Takes `customer_id`, `routing`, `metadata` and `start_within` too. Any other unknown field is ignored, with a warning.",
    access: jobSubmitter,
    idempotent: true,
    query: TOLERANT_QUERY,
    body: ReplyOptions,
    documentedBody: z.looseObject({
      model: z.string(),
      ...TEXT_INPUTS[mode].shape,
      ...(objects.chunk && ReplyOptions.shape),
    }),
    example: { model: "qwen/qwen3-8b", ...example },
    bodyLimit: MEDIA_JSON_LIMIT,
    reply: OpenaiText,
    otherReplies: objects.chunk ? STREAMED_REPLY : {},
    async handle({ caller, body, ...context }) {
      refuseUnsupported(body);
      if ((body[requiredField] ?? null) === null)
        throw new CapstanError("invalid_input", `\`${requiredField}\` is required.`, {
          param: requiredField,
        });
      const chunkObject = body.stream ? objects.chunk : undefined;
      const showsUsage = body.stream_options?.include_usage === true;
      const { model: _model, stream: _stream, stream_options: _options, ...fields } = body;
      const view = await submitText(context, caller, {
        sent: body,
        fields,
        textMode: mode,
        unhonoured: "warn",
        isStreamed: Boolean(chunkObject),
      });
      // Nothing more is awaited here, so that the request's body is freed while the job runs.
      return chunkObject
        ? streamText(context, caller, view.job, (model) =>
            chunkEvents(view.job, model, chunkObject, showsUsage),
          )
        : awaitReply(context, caller, view, (job) => readWholeReply(context, job, objects.whole));
    },
  });

export const textRoutes = [
  textRoute({
    id: "createChatCompletion",
    path: "/v1/chat/completions",
    summary: "Chat",
    mode: "chat",
    requiredField: "messages",
    objects: { whole: "chat.completion", chunk: "chat.completion.chunk" },
    example: { messages: [{ role: "user", content: "Name a knot." }] },
  }),
  textRoute({
    id: "createCompletion",
    path: "/v1/completions",
    summary: "Continue a text",
    mode: "completion",
    requiredField: "prompt",
    objects: { whole: "text_completion", chunk: "text_completion" },
    example: { prompt: "A capstan is" },
  }),
  textRoute({
    id: "createEmbedding",
    path: "/v1/embeddings",
    summary: "Embed texts",
    mode: "embedding",
    requiredField: "input",
    objects: { whole: "list" },
    example: { input: "a kite" },
  }),
];

import { CapstanError, OpenaiText, TEXT_INPUTS, type TextMode } from "@capstan/protocol";
import { z } from "zod";
import type { JobIn } from "../../jobs/job.ts";
import type { ShownJob } from "../../jobs/shown.ts";
import { readReply } from "../../kinds/text/verify.ts";
import { checkStillStored } from "../../media/use.ts";
import { type Fields, pick } from "../../platform/fields.ts";
import { readPieces } from "../../platform/r2/read.ts";
import { unixSeconds } from "../../platform/time.ts";
import { jobSubmitter } from "../http/access.ts";
import { MEDIA_JSON_LIMIT } from "../http/json-body.ts";
import { type RequestContext, type Route, route, TOLERANT_QUERY } from "../http/route.ts";
import { submitTranslated, unsupported, withoutRetry } from "../jobs/translate.ts";
import { toOpenaiUsage } from "./present.ts";
import { streamText } from "./text-stream.ts";
import { awaitCompletion, START_WITHIN_SECONDS } from "./wait.ts";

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
async function readWholeReply({ env }: RequestContext, job: ShownJob<JobIn<"completed">>, object: string) {
  const { items, isNormalized } = job.state.output;
  const [stored] = items;
  const opening = { id: job.id, object, created: unixSeconds(job.createdMs), model: job.order.model };
  const closing = { usage: toOpenaiUsage(job) };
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
  const reply = stored && (await readReply(env.MEDIA, stored));
  if (!reply) throw new CapstanError("gone", "This Idempotency-Key's reply was streamed, and is not kept.");
  return { ...opening, ...reply, ...closing };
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
      "Takes `customer_id`, `routing`, `metadata` and `start_within` too. Other unknown fields are ignored.",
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
    otherReplies: objects.chunk
      ? { 200: { description: "The reply, whole or streamed.", mediaType: "text/event-stream" } }
      : {},
    async handle({ caller, body, ...context }) {
      refuseUnsupported(body);
      if ((body[requiredField] ?? null) === null)
        throw new CapstanError("invalid_input", `\`${requiredField}\` is required.`, {
          param: requiredField,
        });
      const chunkObject = body.stream ? objects.chunk : undefined;
      const view = await submitTranslated(context, caller, {
        kind: "text",
        names: { input: "" },
        stream: chunkObject ? "attached" : null,
        sent: body,
        request: {
          start_within: START_WITHIN_SECONDS,
          ...pick(body, ["model"]),
          input: pick(body, Object.keys(TEXT_INPUTS[mode].shape)),
        },
      });
      if (chunkObject)
        return streamText(context, caller, view.job, {
          object: chunkObject,
          includeUsage: body.stream_options?.include_usage === true,
        });
      // Nothing more is awaited here, so that the request's body is freed while the job runs.
      return awaitCompletion(context, caller, view).then((job) =>
        readWholeReply(context, job, objects.whole).catch((error) => {
          throw withoutRetry(error, context);
        }),
      );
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

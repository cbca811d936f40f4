import { FLUX_SCHNELL_MODEL } from "@capstan/catalog";
import { ImageInput, OpenaiImages, parseInput } from "@capstan/protocol";
import { z } from "zod";
import { findExpiryMs, type JobIn } from "../../jobs/job.ts";
import { type Translation, translateRequest } from "../../names/translate.ts";
import type { Fields } from "../../platform/fields.ts";
import { PieceReader } from "../../platform/r2/bytes.ts";
import { mediaGoneError } from "../../platform/r2/read.ts";
import { unixSeconds } from "../../platform/time.ts";
import { jobSubmitter, type KeyCaller } from "../http/access.ts";
import { eventStream, toByteStream } from "../http/event-stream.ts";
import { FORM_TYPES, readFields } from "../http/form.ts";
import { isOpenaiClient } from "../http/openai-client.ts";
import { type RequestContext, type Route, route, TOLERANT_QUERY } from "../http/route.ts";
import { requestLinker } from "../jobs/generation.ts";
import { submitTranslated, unsupported } from "../jobs/translate.ts";
import { withMediaReferences } from "./media-fields.ts";
import { toWarnings } from "./present.ts";
import { awaitCompletion, START_WITHIN_SECONDS } from "./wait.ts";

/** This is a multiple of three, so that the pieces join up with no padding between them. */
const BASE64_PIECE_BYTES = 3 * 64 * 1024;

type Action = "generation" | "edit";

const ReplyOptions = z.object({
  response_format: z.enum(["url", "b64_json"]).nullish(),
  stream: z.boolean().nullish(),
});

/** Refuses the fields that cannot safely be ignored, because the image would look right and be wrong. */
function refuseUnsupported(fields: Fields): void {
  if (fields.mask)
    throw unsupported("mask", "masks. An edit redraws the whole image, as far as `strength` says");
  if (fields.background === "transparent") throw unsupported("background", "transparent backgrounds");
  if (fields.svg || Number(fields.frame_count) > 1)
    throw unsupported(fields.svg ? "svg" : "frame_count", "vector or animated images");
}

function translateImages(
  { model, response_format: _format, stream: _stream, ...fields }: Fields,
  action: Action,
): Translation {
  refuseUnsupported(fields);
  const translation = translateRequest(model ?? FLUX_SCHNELL_MODEL, withMediaReferences(fields), {
    unhonoured: "warn",
    serves: "image",
  });
  if (action === "edit") parseInput(z.string(), translation.request.input.image, "image");
  return translation;
}

/** Yields an image in base64, a piece at a time, so that it is never whole in memory. */
async function* readBase64({ env }: RequestContext, key: string): AsyncGenerator<string> {
  const object = await env.MEDIA.get(key);
  if (!object) throw mediaGoneError();
  const reader = new PieceReader(object.body);
  while (await reader.hasMoreThan(0)) yield (await reader.read(BASE64_PIECE_BYTES)).toBase64();
}

/** Returns an object's JSON without its closing brace, so that more fields can follow. */
const openJson = (fields: object): string => JSON.stringify(fields).slice(0, -1);

async function* toJsonChunks(
  envelope: object,
  images: AsyncGenerator<string>[],
  links: { url: string }[] = [],
): AsyncGenerator<string> {
  yield `${openJson(envelope)},"data":[`;
  for (const [index, image] of images.entries()) {
    const link = links[index];
    yield `${index > 0 ? "," : ""}${link ? `${openJson(link)},` : "{"}"b64_json":"`;
    yield* image;
    yield '"}';
  }
  yield "]}";
}

async function* toEvents(
  type: string,
  envelope: object,
  images: AsyncGenerator<string>[],
): AsyncGenerator<string> {
  for (const image of images) {
    yield `event: ${type}\ndata: ${openJson({ type, ...envelope })},"b64_json":"`;
    yield* image;
    yield '"}\n\n';
  }
}

async function makeImages(context: RequestContext, caller: KeyCaller, action: Action) {
  const { fields, uploads } = await readFields(context);
  const options = parseInput(ReplyOptions, fields);
  const translation = translateImages(fields, action);
  const view = await submitTranslated(context, caller, {
    ...translation,
    uploads,
    sent: fields,
    request: { start_within: START_WITHIN_SECONDS, ...translation.request },
  });
  return presentImages(context, awaitCompletion(context, caller, view), action, options);
}

/** This is apart from `makeImages`, so that the request's files are freed while the job runs. */
async function presentImages(
  context: RequestContext,
  completion: Promise<JobIn<"completed">>,
  action: Action,
  { response_format, stream }: z.infer<typeof ReplyOptions>,
) {
  const job = await completion;
  const images = job.state.output.items.map(({ key }) => readBase64(context, key));
  const { size, output_format } = z
    .object({ size: z.string(), output_format: z.string() })
    .parse(job.order.work.input);
  const envelope = {
    created: unixSeconds(job.createdMs),
    model: job.order.model,
    size,
    output_format,
    ...toWarnings(job),
  };

  if (stream)
    return eventStream(
      toEvents(`image_${action}.completed`, { ...envelope, created_at: envelope.created }, images),
    );
  const withBytes = (links?: { url: string }[]) =>
    new Response(toByteStream(toJsonChunks(envelope, images, links)), {
      headers: { "Content-Type": "application/json" },
    });
  if (response_format === "b64_json") return withBytes();
  const link = requestLinker(context);
  const urls = job.state.output.items.map(async (item) => ({
    url: await link(item, job.id, findExpiryMs(job)),
  }));
  const data = await Promise.all(urls);
  // OpenAI's current models always send the bytes, so programs read `b64_json` without asking for it.
  return !response_format && isOpenaiClient(context.request) ? withBytes(data) : { ...envelope, data };
}

const imageRoute = (action: Action, id: string, summary: string): Route =>
  route({
    id,
    method: "POST",
    path: `/v1/images/${action}s`,
    summary,
    description:
      "Takes any field of an image `input`, `customer_id` and `routing`. The reply has links, unless `response_format` is `b64_json`. With no `response_format`, OpenAI's clients get both.",
    access: jobSubmitter,
    idempotent: true,
    query: TOLERANT_QUERY,
    rawBody: FORM_TYPES,
    documentedBody: z.looseObject({
      model: z.string().optional(),
      n: z.int().optional(),
      ...ImageInput.shape,
      ...ReplyOptions.shape,
    }),
    reply: OpenaiImages,
    handle: ({ caller, ...context }) => makeImages(context, caller, action),
  });

export const imageRoutes = [
  imageRoute("generation", "createImage", "Make images"),
  imageRoute("edit", "editImage", "Make images from an image"),
];

import { FLUX_SCHNELL_MODEL } from "@capstan/catalog";
import { ImageInput, OpenaiImages, parseInput } from "@capstan/protocol";
import { z } from "zod";
import type { JobIn } from "../../account/job.ts";
import { erased } from "../../media/read.ts";
import { unixSeconds } from "../../present/openai.ts";
import type { KeyCaller } from "../access.ts";
import { buyer } from "../access.ts";
import { eventOf, eventStream, streamOf } from "../event-stream.ts";
import { FORM_TYPES, readFields } from "../form.ts";
import { linkerFor } from "../generation/present.ts";
import { type Exchange, type Route, route, TOLERANT_QUERY } from "../route.ts";
import { type Fields, pick, submitTranslated, unsupported } from "../translation.ts";
import { referenceOf } from "./reference.ts";
import { awaitCompletion, START_WITHIN_SECONDS } from "./vigil.ts";

type Action = "generation" | "edit";

const Delivery = z.object({
  response_format: z.enum(["url", "b64_json"]).nullish(),
  stream: z.boolean().nullish(),
});

function inputOf(fields: Fields, action: Action): Fields {
  if (fields.mask)
    throw unsupported("mask", "masks. An edit redraws the whole image, as far as `strength` says");
  if (fields.background === "transparent") throw unsupported("background", "transparent backgrounds");
  if (fields.svg || Number(fields.frame_count) > 1)
    throw unsupported(fields.svg ? "svg" : "frame_count", "vector or animated images");
  const image = referenceOf(fields.image ?? fields.images, "image");
  if (action === "edit") parseInput(z.string(), image, "image");
  return pick(
    { ...fields, image, size: fields.size === "auto" ? undefined : fields.size },
    Object.keys(ImageInput.shape),
  );
}

/** One at a time, so that only one image is in memory. */
async function* encoded({ env }: Exchange, job: JobIn<"completed">): AsyncGenerator<string> {
  for (const { key } of job.state.output.items) {
    const object = await env.MEDIA.get(key);
    if (!object) throw erased();
    yield (await object.bytes()).toBase64();
  }
}

async function* asJson(facts: object, images: AsyncGenerator<string>): AsyncGenerator<string> {
  let separator = "";
  yield `${JSON.stringify(facts).slice(0, -1)},"data":[`;
  for await (const image of images) {
    yield `${separator}{"b64_json":"${image}"}`;
    separator = ",";
  }
  yield "]}";
}

async function* asEvents(
  type: string,
  facts: object,
  images: AsyncGenerator<string>,
): AsyncGenerator<string> {
  for await (const b64_json of images) yield eventOf(JSON.stringify({ type, ...facts, b64_json }), type);
}

async function makeImages(exchange: Exchange, caller: KeyCaller, action: Action) {
  const { fields, uploads } = await readFields(exchange.request);
  const { response_format, stream } = parseInput(Delivery, fields);
  const view = await submitTranslated(exchange, caller, {
    kind: "image",
    names: { input: "" },
    uploads,
    request: {
      model: FLUX_SCHNELL_MODEL,
      start_within: START_WITHIN_SECONDS,
      ...pick(fields, ["model", "n", "routing", "metadata", "start_within"]),
      input: inputOf(fields, action),
    },
  });
  const job = await awaitCompletion(exchange, caller, view);
  const { size, output_format } = z
    .object({ size: z.string(), output_format: z.string() })
    .parse(job.order.work.input);
  const facts = { created: unixSeconds(job.createdMs), size, output_format };

  if (stream)
    return eventStream(
      asEvents(`image_${action}.completed`, { ...facts, created_at: facts.created }, encoded(exchange, job)),
    );
  if (response_format === "b64_json")
    return new Response(streamOf(asJson(facts, encoded(exchange, job))), {
      headers: { "Content-Type": "application/json" },
    });
  const link = linkerFor(exchange);
  const urls = job.state.output.items.map(async (item) => ({
    url: await link(item, job.id, job.state.expiresMs),
  }));
  return { ...facts, data: await Promise.all(urls) };
}

const imageRoute = (action: Action, id: string, summary: string): Route =>
  route({
    id,
    method: "POST",
    path: `/v1/images/${action}s`,
    summary,
    description:
      "Takes any field of an image `input`, and `routing`. The reply has links, unless `response_format` is `b64_json`.",
    access: buyer,
    idempotent: true,
    query: TOLERANT_QUERY,
    rawBody: FORM_TYPES,
    documentedBody: z.looseObject({
      model: z.string().optional(),
      n: z.int().optional(),
      ...ImageInput.shape,
      ...Delivery.shape,
    }),
    reply: OpenaiImages,
    handle: ({ caller, ...exchange }) => makeImages(exchange, caller, action),
  });

export const imageRoutes = [
  imageRoute("generation", "createImage", "Make images"),
  imageRoute("edit", "editImage", "Make images from an image"),
];

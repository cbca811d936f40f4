import {
  CapstanError,
  deletedReply,
  OpenaiVideo,
  OpenaiVideoList,
  OpenaiVideoListQuery,
  parseInput,
} from "@capstan/protocol";
import { z } from "zod";
import type { JobView } from "../../account/jobs/buyer.ts";
import { isIn, publicStatus } from "../../jobs/job.ts";
import { translateRequest } from "../../names/translate.ts";
import type { Fields } from "../../platform/fields.ts";
import { serveMedia } from "../../platform/r2/serve.ts";
import { jobReader, jobSubmitter, type KeyCaller } from "../http/access.ts";
import { FORM_TYPES, readFields } from "../http/form.ts";
import { type RequestContext, route, TOLERANT_QUERY } from "../http/route.ts";
import { submitTranslated, unsupported } from "../jobs/translate.ts";
import { eraseGeneration } from "../native/generations.ts";
import { toMediaReference, withMediaReferences } from "./media-fields.ts";
import { toOpenaiVideo } from "./present.ts";

const DEFAULT_MODEL = "lightricks/ltx-2.3-distilled";
/** These are the defaults of OpenAI's own API. */
const DEFAULTS = { duration: 4, size: "720x1280" };

const VideoRequest = z.looseObject({
  prompt: z.string(),
  model: z.string().optional(),
  seconds: z.string().optional(),
  size: z.string().optional(),
  callback_url: z.string().optional(),
});

function presentVideo({ job, progress }: JobView): OpenaiVideo {
  const video = toOpenaiVideo(job, progress);
  if (!video) throw new CapstanError("not_found", `Generation ${job.id} is not a video.`);
  return video;
}

async function submitVideo(
  context: RequestContext,
  caller: KeyCaller,
  { model, ...fields }: Fields,
  uploads: Map<string, Blob>,
): Promise<OpenaiVideo> {
  const translation = translateRequest(model ?? DEFAULT_MODEL, withMediaReferences(fields), {
    unhonoured: "warn",
    serves: "video",
    defaults: DEFAULTS,
    requiredWebhooks: ["callback_url", "webhook_url"],
  });
  const view = await submitTranslated(context, caller, {
    ...translation,
    uploads,
    callback: { dialect: "openai", onStart: false, onEnd: true },
    sent: fields,
  });
  return presentVideo(view);
}

export const videoRoutes = [
  route({
    id: "createVideo",
    method: "POST",
    path: "/v1/videos",
    summary: "Start a video",
    description: "Takes `input_reference`, any field of a video `input`, `customer_id` and `routing`.",
    access: jobSubmitter,
    idempotent: true,
    query: TOLERANT_QUERY,
    rawBody: FORM_TYPES,
    documentedBody: VideoRequest,
    reply: OpenaiVideo,
    async handle({ caller, ...context }) {
      const { fields, uploads } = await readFields(context);
      return submitVideo(context, caller, fields, uploads);
    },
  }),

  route({
    id: "extendVideo",
    method: "POST",
    path: "/v1/videos/extensions",
    summary: "Extend a video",
    description: "`video` is a file, or `{id}`. The model defaults to the one that made it.",
    access: jobSubmitter,
    idempotent: true,
    query: TOLERANT_QUERY,
    rawBody: FORM_TYPES,
    documentedBody: VideoRequest.extend({ video: z.object({ id: z.string() }) }),
    reply: OpenaiVideo,
    async handle({ caller, ...context }) {
      const { fields, uploads } = await readFields(context);
      const video = parseInput(z.string(), toMediaReference(fields.video, "video"), "video");
      const source = video.startsWith("gen_")
        ? await caller.account.getJob(caller.key, video.slice(0, 64))
        : undefined;
      return submitVideo(context, caller, { model: source?.job.order.model, ...fields }, uploads);
    },
  }),

  route({
    id: "listVideos",
    method: "GET",
    path: "/v1/videos",
    summary: "List videos",
    access: jobReader,
    query: OpenaiVideoListQuery,
    reply: OpenaiVideoList,
    async handle({ caller, query }) {
      const { items, nextCursor } = await caller.account.listVideos(caller.key, query);
      const data = items.map(presentVideo);
      const [first_id = null, last_id = null] = [data[0]?.id, data.at(-1)?.id];
      return { object: "list", data, first_id, last_id, has_more: nextCursor !== null } as const;
    },
  }),

  route({
    id: "getVideo",
    method: "GET",
    path: "/v1/videos/{id}",
    summary: "Read a video",
    access: jobReader,
    query: TOLERANT_QUERY,
    reply: OpenaiVideo,
    handle: async ({ caller, params }) => presentVideo(await caller.account.getJob(caller.key, params.id)),
  }),

  route({
    id: "downloadVideo",
    method: "GET",
    path: "/v1/videos/{id}/content",
    summary: "Download a video, or its thumbnail",
    access: jobReader,
    query: z.object({ variant: z.enum(["video", "thumbnail", "spritesheet"]).default("video") }),
    otherReplies: { 200: { description: "The bytes.", mediaType: "*/*" } },
    async handle({ caller, params, query: { variant }, env, request }) {
      if (variant === "spritesheet") throw unsupported("variant", "sprite sheets");
      const view = await caller.account.getJob(caller.key, params.id);
      const { id } = presentVideo(view);
      if (!isIn(view.job, "completed"))
        throw new CapstanError("not_found", `Video ${id} has no content: it is ${publicStatus(view.job)}.`);
      const [video] = view.job.state.output.items;
      const media = variant === "video" ? video : video?.thumbnail;
      if (!media) throw new CapstanError("not_found", `The provider of video ${id} made no thumbnail.`);
      return serveMedia(env.MEDIA, media.key, media.contentType, request);
    },
  }),

  route({
    id: "deleteVideo",
    method: "DELETE",
    path: "/v1/videos/{id}",
    summary: "Erase a video",
    description: "One that is under way is cancelled first. Its billing events stay, with its `metadata`.",
    access: jobReader,
    query: TOLERANT_QUERY,
    reply: deletedReply("video.deleted"),
    async handle({ caller, params: { id }, env }) {
      await eraseGeneration(env, caller, id);
      return { id, object: "video.deleted", deleted: true } as const;
    },
  }),
];

import type { PlanFacts } from "@capstan/catalog";
import type { InputName, VideoInput } from "@capstan/protocol";
import { incomingBytes } from "../../media/bytes.ts";
import { decodeDataUri } from "../../media/data-uri.ts";
import { ingest, type KnownMedia } from "../../media/ingest.ts";
import { readPieces } from "../../media/read.ts";
import type { MediaType } from "../../media/refusals.ts";
import { checkStillStored, usedAs, withCurrentFacts } from "../../media/use.ts";
import { download } from "../../outbound/download.ts";
import type { KeyCaller } from "../access.ts";
import type { Exchange } from "../route.ts";

/** One media field of a request. */
export interface MediaField {
  name: InputName;
  param: string;
  type: MediaType;
  reference: string;
}

export type Received = MediaField & { media: KnownMedia };

export const isDataUri = (reference: string): boolean => /^data:/i.test(reference);

export const isStored = ({ reference }: MediaField): boolean => /^(file|gen)_/i.test(reference);

/** The first frame comes first, because the first image sets the video's shape. */
export function mediaFieldsOf(input: VideoInput): MediaField[] {
  const field = (name: InputName, type: MediaType, reference: string | undefined, path: string = name) =>
    reference === undefined ? [] : [{ name, type, reference, param: `input.${path}` }];
  return [
    ...field("image", "image", input.image),
    ...(input.keyframes ?? []).flatMap(({ image }, index) =>
      field(`keyframe_${index}`, "image", image, `keyframes.${index}.image`),
    ),
    ...field("last_frame", "image", input.last_frame),
    ...field("source_video", "video", input.source_video),
    ...field("source_audio", "audio", input.source_audio),
  ];
}

/** The input with each data URI and URL replaced by a mark, since planning asks only whether it was given. */
export function withoutMedia(input: VideoInput): VideoInput {
  const mark = (reference: string | undefined) => reference && "file_";
  return {
    ...input,
    image: mark(input.image),
    last_frame: mark(input.last_frame),
    keyframes: input.keyframes?.map((keyframe) => ({ ...keyframe, image: "file_" })),
    source_video: mark(input.source_video),
    source_audio: mark(input.source_audio),
  };
}

/** Looks up a file or a generation where it is. An upload, a data URI or a URL is stored under `key`. */
export async function receive(
  { env, settings }: Exchange,
  caller: KeyCaller,
  field: MediaField,
  key: string,
  upload?: Blob,
): Promise<Received> {
  const { reference, param, type } = field;
  const open = () =>
    isDataUri(reference)
      ? incomingBytes(upload ?? decodeDataUri(reference, param))
      : download(reference, param, settings);
  let media = isStored(field)
    ? await caller.account.locateMedia(caller.key, reference.slice(0, 64), param)
    : await ingest(env.MEDIA, key, await open(), param, type);
  if (/^file_/i.test(reference)) media = await withCurrentFacts(env.MEDIA, media, param);
  return { ...field, media: await usedAs(env.MEDIA, media, type, param) };
}

/** Gives a job a copy of its own, which neither the original's expiry nor its deletion can touch. */
export async function copyTo(bucket: R2Bucket, { media, param }: Received, key: string): Promise<void> {
  if (media.key === key) return;
  await checkStillStored(bucket, media.key, param);
  await bucket.put(key, await readPieces(bucket, media.key, [{ offset: 0, length: media.sizeBytes }]));
}

export function factsOf(received: Received[]): Omit<PlanFacts, "randomSeed"> {
  const facts: Omit<PlanFacts, "randomSeed"> = {};
  for (const { type, media } of received) {
    if (media.type === "image") facts.image ??= media;
    else if (media.type === "audio") facts.audio = media;
    else if (type === "video") facts.video = media;
    else facts.audio = { durationSeconds: media.soundSeconds ?? media.durationSeconds };
  }
  return facts;
}

import type { InputName, VideoInput } from "@capstan/protocol";
import type { MediaType } from "../media/refusals.ts";
import type { MediaField } from "./kind.ts";

/**
 * Lists the media fields of a video or image request. The first frame comes first, because the first image
 * sets the output's shape.
 */
export function findMediaFields(input: VideoInput): MediaField[] {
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

/**
 * Replaces each media reference with a short placeholder,
 * because planning needs to know only that it was given.
 */
export function withoutMedia(input: VideoInput): VideoInput {
  const placeholder = (reference: string | undefined) => reference && "file_";
  return {
    ...input,
    image: placeholder(input.image),
    last_frame: placeholder(input.last_frame),
    keyframes: input.keyframes?.map((keyframe) => ({ ...keyframe, image: "file_" })),
    source_video: placeholder(input.source_video),
    source_audio: placeholder(input.source_audio),
  };
}

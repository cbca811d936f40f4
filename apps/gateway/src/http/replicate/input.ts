import type { Kind } from "@capstan/protocol";
import { REPLICATE_PATH } from "../../present/replicate.ts";
import { type Fields, pick } from "../translation.ts";

const PICTURE_ALIASES = { input_image: "image", num_inference_steps: "steps", guidance_scale: "guidance" };

/** The names that Replicate's own models use, for ours. */
const ALIASES: Record<Kind, Record<string, string>> = {
  video: {
    ...PICTURE_ALIASES,
    start_image: "image",
    first_frame_image: "image",
    end_image: "last_frame",
    last_frame_image: "last_frame",
    video: "source_video",
    generate_audio: "audio",
  },
  image: { ...PICTURE_ALIASES, prompt_strength: "strength", output_quality: "output_compression" },
  text: { max_new_tokens: "max_tokens", stop_sequences: "stop" },
};

const MAX_MEDIA_DEPTH = 2;

/** The client uploads each file and puts its address in the input. That address needs a key, so it is never fetched. */
function withFileIds(value: unknown, depth = 0): unknown {
  if (typeof value === "string" && value.length < 4096 && URL.canParse(value)) {
    const [, id] = new URL(value).pathname.split(`${REPLICATE_PATH}/files/`);
    return id?.startsWith("file_") ? id : value;
  }
  if (typeof value !== "object" || value === null || depth >= MAX_MEDIA_DEPTH) return value;
  if (Array.isArray(value)) return value.map((item) => withFileIds(item, depth + 1));
  return Object.fromEntries(
    Object.entries(value).map(([name, item]) => [name, withFileIds(item, depth + 1)]),
  );
}

/** A prompt is a chat with one turn, as it is for Replicate's language models. */
function asChat({ prompt, system_prompt, stop, ...rest }: Fields): Fields {
  const stops = stop === undefined ? {} : { stop: typeof stop === "string" ? stop.split(",") : stop };
  if (prompt === undefined) return { ...rest, ...stops };
  const system = system_prompt ? [{ role: "system", content: system_prompt }] : [];
  return { ...rest, ...stops, messages: [...system, { role: "user", content: prompt }] };
}

/**
 * A prediction's input as part of a generation request, and the client's name for each field that was renamed.
 * Unknown fields stay, to be refused: one client can send itself as the input, token and all.
 */
export function translateInput(kind: Kind, given: Fields): { fields: Fields; names: Record<string, string> } {
  const names: Record<string, string> = { n: "input.num_outputs" };
  const entries = Object.entries(pick(given, Object.keys(given))).map(([name, value]) => {
    const isSound = kind === "video" && name === "audio" && typeof value === "string";
    const ours = isSound
      ? "source_audio"
      : Object.hasOwn(ALIASES[kind], name)
        ? (ALIASES[kind][name] ?? name)
        : name;
    names[`input.${ours}`] = `input.${name}`;
    return [ours, kind === "text" || name.endsWith("prompt") ? value : withFileIds(value)];
  });
  const renamed: Fields = Object.fromEntries(entries);
  if (kind === "text") return { names, fields: { input: asChat(renamed) } };

  const { num_outputs: n, width, height, aspect_ratio, ...input } = renamed;
  const size = width === undefined && height === undefined ? undefined : `${width}x${height}`;
  // Each of these leaves the shape to the other fields.
  const isOpen = ["custom", "adaptive", "auto", "match_input_image"].includes(String(aspect_ratio));
  const shape = pick({ size, aspect_ratio: isOpen ? undefined : aspect_ratio }, ["size", "aspect_ratio"]);
  return { names, fields: { ...pick({ n }, ["n"]), input: { ...shape, ...input } } };
}

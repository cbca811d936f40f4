import type { ModelAlias } from "@capstan/catalog";
import { LIMITS, spelledNumber } from "@capstan/protocol";
import { z } from "zod";
import type { Draft } from "./draft.ts";

const Side = spelledNumber(z.int().min(1).max(LIMITS.sidePixels));

/** Turns `width` and `height` into `size`. */
export function joinSides(draft: Draft): void {
  if (draft.has("width") !== draft.has("height")) {
    const [given, lacking] = draft.has("width") ? ["width", "height"] : ["height", "width"];
    draft.values.delete(given);
    draft.decline(given, `needs \`${lacking}\``, "Send both, or `size`.");
  }
  if (draft.has("width"))
    draft.set("size", `${draft.take("width", Side)}x${draft.take("height", Side)}`, "width");
}

/** A default is not used if the request has any of these fields, which decide the same thing. */
const DECIDED_BY: Record<string, string[]> = {
  size: ["aspect_ratio", "resolution", "image", "source_video"],
  resolution: ["size", "source_video"],
  duration: ["num_frames", "segments", "retake"],
  fps: ["source_video"],
};

export function applyDefaults(draft: Draft, defaults: ModelAlias["defaults"]): void {
  for (const [field, value] of Object.entries(defaults)) {
    if (![field, ...(DECIDED_BY[field] ?? [])].some(draft.has)) draft.values.set(field, value);
  }
}

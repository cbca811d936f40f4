import {
  INPUT_VERSION,
  LIMITS,
  LoraName,
  type Mode,
  type Offer,
  type UnitPrice,
  VideoMode,
} from "@capstan/protocol";
import type { Capability } from "./runtime.ts";

/** The modes in which ffmpeg decodes a buyer's recording. */
const RECORDING_MODES: readonly Mode[] = ["extend", "video_to_video", "audio_to_video", "retake"];

/** What an owner says about a runtime's offers. */
export interface Terms {
  /** The only models to serve. */
  models?: string[];
  /** The ask per unit for any model that `pricesUsd` does not name. Defaults to the list price. */
  priceUsd?: UnitPrice;
  pricesUsd?: Record<string, UnitPrice>;
  /** This and `maxFrames` can only narrow the runtime's own, which are hard limits. */
  maxPixels?: number;
  maxFrames?: number;
  /** It replaces the runtime's budget, which is an estimate that an owner may know to be too low. */
  maxLatentTokens?: number;
  /** Serve only the owner's own organization. */
  private?: boolean;
}

function lower(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || b === undefined ? (a ?? b) : Math.min(a, b);
}

export function narrowed(capabilities: Capability[], terms: Terms): Capability[] {
  return capabilities
    .filter(({ model }) => terms.models?.includes(model) ?? true)
    .map((capability) => ({
      ...capability,
      max_pixels: lower(capability.max_pixels, terms.maxPixels),
      max_frames: lower(capability.max_frames, terms.maxFrames),
      max_latent_tokens: terms.maxLatentTokens ?? capability.max_latent_tokens,
      // A file whose name no buyer could send would get the whole poll refused.
      loras: capability.loras
        ?.filter((name) => LoraName.safeParse(name).success)
        .slice(0, LIMITS.lorasPerOffer),
    }));
}

/** What the agent can really deliver with a runtime, which is both more and less than the runtime does alone. */
export function offersOf(capabilities: Capability[], terms: Terms, decodesRecordings: boolean): Offer[] {
  return capabilities
    .map(({ model, modes, warm, max_pixels, max_side, max_frames, max_latent_tokens, loras, lora_modes }) => {
      const continues = modes.includes("image_to_video") || modes.includes("extend");
      const all = new Set<Mode>(continues ? [...modes, "extend"] : modes);
      return {
        model,
        modes: [...all].filter((mode) => decodesRecordings || !RECORDING_MODES.includes(mode)),
        price_usd: terms.pricesUsd?.[model] ?? terms.priceUsd,
        max_clips: continues || !modes.some((mode) => VideoMode.safeParse(mode).success) ? undefined : 1,
        input_version: INPUT_VERSION,
        warm,
        max_pixels,
        max_side,
        max_frames,
        max_latent_tokens,
        loras,
        lora_modes,
      };
    })
    .filter(({ modes }) => modes.length > 0);
}

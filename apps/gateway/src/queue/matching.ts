import { FREE, isWithin, type Price } from "@capstan/catalog";
import type { Mode, SkipReason } from "@capstan/protocol";
import type { Permit } from "../account/standing.ts";
import type { Requirements, SlotRef } from "./ticket.ts";

export interface Terms {
  model: string;
  ask: Price;
  warm: boolean;
  modes: Mode[];
  maxPixels: number | null;
  maxFrames: number | null;
  maxClips: number | null;
  loras: string[];
  loraModes: Mode[];
}

/** One slot of one agent, as its latest poll described it. */
export interface Slot extends SlotRef {
  permit: Permit;
  /** It serves only its own organization. */
  private: boolean;
  keyId: string;
  gpu: string | null;
  offers: Terms[];
}

/** The checks in the order they are made, so a later reason is a nearer miss. */
export const MISS_ORDER: readonly SkipReason[] = [
  "model",
  "provider",
  "trust",
  "mode",
  "size",
  "frames",
  "clips",
  "loras",
  "price",
];

export type Fit = { terms: Terms; miss?: undefined } | { miss: SkipReason; terms?: Terms };

function missOf(needs: Requirements, slot: Slot, terms: Terms, own: boolean): SkipReason | undefined {
  const { provider } = slot;
  if (needs.ownGpus === "only" && !own) return "provider";
  if (needs.providers.length > 0 && !needs.providers.includes(provider)) return "provider";
  if (needs.deniedProviders.includes(provider)) return "provider";
  if (needs.trustedOnly && !own && slot.permit.standing !== "trusted") return "trust";
  if (!terms.modes.includes(needs.mode)) return "mode";
  if (needs.pixels > (terms.maxPixels ?? Infinity)) return "size";
  if (needs.frames > (terms.maxFrames ?? Infinity)) return "frames";
  if (needs.clips > (terms.maxClips ?? Infinity)) return "clips";
  const usable = terms.loraModes.includes(needs.mode) ? terms.loras : [];
  if (!needs.loras.every((name) => usable.includes(name))) return "loras";
  return isWithin(terms.ask, needs.ceiling) ? undefined : "price";
}

/** The terms on which a slot can take a job, or why it cannot. `own` is whether its owner is the buyer. */
export function fitOf(needs: Requirements, slot: Slot, own: boolean): Fit {
  const offered = slot.offers.find((offer) => offer.model === needs.model);
  if (!offered) return { miss: "model" };
  // A job on one's own agent is always free. Unless one of the two asked for the other, the ask still ranks it.
  const terms = own && (slot.private || needs.ownGpus) ? { ...offered, ask: FREE } : offered;
  const miss = missOf(needs, slot, terms, own);
  return miss ? { miss, terms } : { terms };
}

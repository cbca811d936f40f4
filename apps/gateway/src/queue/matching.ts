import type { Mode, SkipReason } from "@capstan/protocol";
import { type AgentRef, type Requirements, type SlotRef, sameAgent } from "./ticket.ts";

export interface Terms {
  model: string;
  askMicros: number;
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
  providerName: string;
  keyId: string;
  gpu: string | null;
  offers: Terms[];
}

/** The checks in the order they are made, so a later reason is a nearer miss. */
export const MISS_ORDER: readonly SkipReason[] = [
  "model",
  "provider",
  "mode",
  "size",
  "frames",
  "clips",
  "loras",
  "price",
];

export type Fit = { terms: Terms; miss?: undefined } | { miss: SkipReason; terms?: Terms };

function missOf(needs: Requirements, provider: string, terms: Terms): SkipReason | undefined {
  if (needs.providers.length > 0 && !needs.providers.includes(provider)) return "provider";
  if (needs.deniedProviders.includes(provider)) return "provider";
  if (!terms.modes.includes(needs.mode)) return "mode";
  if (needs.pixels > (terms.maxPixels ?? Infinity)) return "size";
  if (needs.frames > (terms.maxFrames ?? Infinity)) return "frames";
  if (needs.clips > (terms.maxClips ?? Infinity)) return "clips";
  const usable = terms.loraModes.includes(needs.mode) ? terms.loras : [];
  if (!needs.loras.every((name) => usable.includes(name))) return "loras";
  return terms.askMicros > needs.ceilingMicros ? "price" : undefined;
}

/** The terms on which a slot can take a job, or why it cannot. */
export function fitOf(needs: Requirements, slot: Slot): Fit {
  const terms = slot.offers.find((offer) => offer.model === needs.model);
  if (!terms) return { miss: "model" };
  const miss = missOf(needs, slot.provider, terms);
  return miss ? { miss, terms } : { terms };
}

export const hasFailed = (needs: Requirements, agent: AgentRef): boolean =>
  needs.avoid.some((failed) => sameAgent(failed, agent));

/** 0 for a fresh provider, 1 for another agent of one that failed the job, 2 for the agent that did. */
function distrust(needs: Requirements, agent: AgentRef): number {
  if (hasFailed(needs, agent)) return 2;
  return needs.avoid.some((failed) => failed.provider === agent.provider) ? 1 : 0;
}

export interface Bid {
  slot: Slot;
  terms: Terms;
  /** Rises with each poll the queue receives. */
  serial: number;
}

/** Negative when `a` should get the job. The newest poll is the least likely to have been dropped. */
export function compareBids(needs: Requirements, a: Bid, b: Bid): number {
  return (
    distrust(needs, a.slot) - distrust(needs, b.slot) ||
    a.terms.askMicros - b.terms.askMicros ||
    Number(b.terms.warm) - Number(a.terms.warm) ||
    b.serial - a.serial
  );
}

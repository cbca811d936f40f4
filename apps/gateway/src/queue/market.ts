import { type LiveOffer, toUsd } from "@capstan/protocol";
import type { Lane } from "./backlog.ts";
import type { Assignment, OnlineSlot } from "./roster.ts";

/** The public view of one pool. */
export interface Market {
  /** Cheapest first. `agent` tells agents apart and is not for publication: it is often a host name. */
  offers: { agent: string; offer: LiveOffer }[];
  waiting: Record<string, number>;
  running: Record<string, number>;
}

export function marketOf(online: OnlineSlot[], lanes: Iterable<Lane>, assignments: Assignment[]): Market {
  const offers = new Map<string, Market["offers"][number]>();
  for (const { slot, busy } of online) {
    for (const terms of slot.offers) {
      const key = JSON.stringify([slot.provider, slot.agent, terms.model, terms.askMicros]);
      const offer: LiveOffer = offers.get(key)?.offer ?? {
        provider: slot.provider,
        provider_name: slot.providerName,
        model: terms.model,
        gpu: slot.gpu,
        price_usd: toUsd(terms.askMicros),
        modes: terms.modes,
        max_pixels: terms.maxPixels,
        max_frames: terms.maxFrames,
        max_clips: terms.maxClips,
        loras: terms.loras,
        warm: terms.warm,
        slots: 0,
        busy_slots: 0,
      };
      offer.slots++;
      if (busy) offer.busy_slots++;
      offers.set(key, { agent: slot.agent, offer });
    }
  }

  const waiting: Record<string, number> = {};
  const running: Record<string, number> = {};
  for (const { requirements, depth } of lanes)
    waiting[requirements.model] = (waiting[requirements.model] ?? 0) + depth;
  for (const { model } of assignments) running[model] = (running[model] ?? 0) + 1;
  return {
    offers: [...offers.values()].sort((a, b) => a.offer.price_usd - b.offer.price_usd),
    waiting,
    running,
  };
}

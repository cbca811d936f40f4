import { formatUsd, type QueueOutlook, toUsd } from "@capstan/protocol";
import { type Fit, fitOf, MISS_ORDER } from "./matching.ts";
import type { OnlineSlot } from "./roster.ts";
import type { Speed } from "./speeds.ts";
import type { Requirements, Ticket } from "./ticket.ts";

export interface Outlook {
  queue: QueueOutlook;
  lowestAskMicros: number | null;
}

const lowestAsk = (fits: Fit[]): number =>
  fits.reduce((lowest, fit) => Math.min(lowest, fit.terms?.askMicros ?? Infinity), Infinity);

/** Explains the nearest miss, which is the one that the buyer can most easily cure. */
function whyUnserved(needs: Requirements, fits: Fit[]): string {
  const usd = (micros: number) => formatUsd(toUsd(micros));
  switch (MISS_ORDER.findLast((reason) => fits.some((fit) => fit.miss === reason))) {
    case "price":
      return (
        `The lowest ask is ${usd(lowestAsk(fits.filter((fit) => fit.miss === "price")))} a unit, above this job's ` +
        `price ceiling of ${usd(needs.ceilingMicros)}. Raise routing.max_price_usd, or the policy that caps it.`
      );
    case "frames":
      return `No provider online renders ${needs.frames} frames at once. Try a shorter duration, or segments.`;
    case "clips":
      return `No provider online joins ${needs.clips} clips into one video. Try a shorter duration.`;
    case "loras":
      return `No provider online has ${needs.loras.join(" and ")} for ${needs.mode}. The model's offers list the LoRAs that there are.`;
    case "size":
      return "No provider online renders at this size. Try a smaller one.";
    case "mode":
      return `No provider online offers ${needs.mode} for ${needs.model}.`;
    case "provider":
      return `None of the providers that this job may use is online for ${needs.model}.`;
    default:
      return `No provider is online for ${needs.model}.`;
  }
}

/** Where a ticket stands, with `ahead` jobs to start before it. */
export function outlookOf(ticket: Ticket, ahead: number, online: OnlineSlot[], speed: Speed): Outlook {
  const fits = online.map(({ slot, busy }) => ({ ...fitOf(ticket.requirements, slot), slot, busy }));
  const able = fits.filter((fit) => !fit.miss);
  const position = ahead + 1;
  if (able.length === 0) {
    const reason = whyUnserved(ticket.requirements, fits);
    return { queue: { position, eta_seconds: null, providers_online: 0, reason }, lowestAskMicros: null };
  }

  const busy = able.filter((fit) => fit.busy).length;
  const turnsToWait = Math.floor((ahead + busy) / able.length);
  const etaMs = turnsToWait * speed.jobMs + ticket.quantity * speed.unitMs;
  const providers = new Set(able.map((fit) => fit.slot.provider));
  return {
    queue: { position, eta_seconds: Math.ceil(etaMs / 1000), providers_online: providers.size },
    lowestAskMicros: lowestAsk(able),
  };
}

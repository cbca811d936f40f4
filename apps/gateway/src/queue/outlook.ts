import { FREE, inUsd, modelNamed, type Price, weightOf } from "@capstan/catalog";
import { formatPrice, type QueueOutlook } from "@capstan/protocol";
import { type Candidate, isForHire } from "./eligibility.ts";
import { type Fit, fitOf, MISS_ORDER } from "./matching.ts";
import { compareBids } from "./ranking.ts";
import type { Records } from "./records.ts";
import type { Requirements, Ticket } from "./ticket.ts";

export interface Outlook {
  queue: QueueOutlook;
  /** `Infinity` when nobody can take the job. */
  startsInMs: number;
  /** Of the provider most likely to get the job, and 0 if that is the buyer. */
  likelyAsk: Price | null;
}

const lowestAsk = (fits: Fit[]): Price =>
  fits
    .flatMap(({ terms }) => terms?.ask ?? [])
    .reduce((lowest, ask) => (weightOf(ask) < weightOf(lowest) ? ask : lowest));

/** Explains the nearest miss, which is the one that the buyer can most easily cure. */
function whyUnserved(needs: Requirements, fits: Fit[]): string {
  const usd = (price: Price) => formatPrice(inUsd(price, modelNamed(needs.model).unit));
  if (needs.ownGpus === "only" && fits.every(({ miss }) => miss === "model" || miss === "provider"))
    return `None of your own agents is online for ${needs.model}, and this job may use no other.`;
  switch (MISS_ORDER.findLast((reason) => fits.some((fit) => fit.miss === reason))) {
    case "price":
      return (
        `The lowest ask is ${usd(lowestAsk(fits.filter((fit) => fit.miss === "price")))} a unit, above this job's ` +
        `price ceiling of ${usd(needs.ceiling)}. Raise routing.max_price_usd, or the policy that caps it.`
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
    case "trust":
      return `No trusted provider is online for ${needs.model}, and this job may use no other.`;
    case "provider":
      return `None of the providers that this job may use is online for ${needs.model}.`;
    default:
      return `No provider is online for ${needs.model}.`;
  }
}

/** Where a ticket stands, with `ahead` jobs to start before it. */
export function outlookOf(ticket: Ticket, ahead: number, candidates: Candidate[], records: Records): Outlook {
  const { requirements: needs, buyer } = ticket;
  const fits = candidates.flatMap((candidate) => {
    const { slot, busy, restriction } = candidate;
    const own = slot.provider === buyer;
    if (!own && !isForHire(candidate)) return [];
    return [
      { ...fitOf(needs, slot, own), slot, own, serial: 0, busy: busy || (!own && restriction !== undefined) },
    ];
  });
  const able = fits.filter((fit) => fit.miss === undefined);
  const idle = able.filter(({ busy }) => !busy);
  const [likely] = (idle.length > 0 ? idle : able).toSorted((a, b) => compareBids(ticket, a, b, records));
  const position = ahead + 1;
  if (!likely) {
    const queue = { position, eta_seconds: null, providers_online: 0, reason: whyUnserved(needs, fits) };
    return { queue, startsInMs: Infinity, likelyAsk: null };
  }

  const speedOf = ({ slot }: typeof likely) => records.speedOf(slot.provider, needs.model);
  const jobsPerMs = able.reduce((rate, fit) => rate + 1 / Math.max(1, speedOf(fit).jobMs), 0);
  const turnsToWait = Math.floor((ahead + able.length - idle.length) / able.length);
  const startsInMs = Math.round((turnsToWait * able.length) / jobsPerMs);
  const etaMs = startsInMs + Math.round(ticket.quantity * speedOf(likely).unitMs);
  const providers = new Set(able.map((fit) => fit.slot.provider));
  return {
    queue: { position, eta_seconds: Math.ceil(etaMs / 1000), providers_online: providers.size },
    startsInMs,
    likelyAsk: likely.own ? FREE : likely.terms.ask,
  };
}

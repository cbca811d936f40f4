import { CHAINED_MODES, FREE, inUsd, modelNamed, type Price, priceRank } from "@capstan/catalog";
import { formatPrice, type QueueEstimate } from "@capstan/protocol";
import { clipCount, type Fit, fitSlot, MISS_ORDER } from "../matching/fit.ts";
import { type Bid, compareBids } from "../matching/ranking.ts";
import { type Candidate, isOnMarket } from "../providers/eligibility.ts";
import type { AttemptHistory } from "../providers/history.ts";
import type { Requirements, Ticket } from "../ticket.ts";

export interface TicketEstimate {
  queue: QueueEstimate;
  /** The expected wait before the job starts. It is `Infinity` if nobody can take the job. */
  startsInMs: number;
  /** The ask of the provider that is most likely to get the job. It is zero if that provider is the buyer. */
  likelyAsk: Price | null;
  /** How many clips that provider would render. It is null if the job is not a video. */
  likelyClips: number | null;
}

const lowestAsk = (fits: Fit[], share: number | undefined): Price =>
  fits
    .flatMap(({ terms }) => terms?.ask ?? [])
    .reduce((lowest, ask) => (priceRank(ask, share) < priceRank(lowest, share) ? ask : lowest));

function adviceOnLength({ mode, clipDemand }: Requirements): string {
  const smaller = "Try a shorter duration or a smaller size";
  if (!CHAINED_MODES.some((chained) => chained === mode))
    return `A job in ${mode} mode cannot be cut into clips. ${smaller}.`;
  return clipDemand?.shots === null ? `${smaller}, or set routing.allow_cuts to true.` : `${smaller}.`;
}

/** Explains why no slot can take a job. It describes the closest fit, which the buyer can most easily fix. */
function explainNoMatch({ requirements: needs, inputShare }: Ticket, fits: Fit[]): string {
  const usd = (price: Price) => formatPrice(inUsd(price, modelNamed(needs.model).unit));
  if (needs.ownGpus === "only" && fits.every(({ miss }) => miss === "model" || miss === "provider"))
    return `None of your own agents is online for ${needs.model}, and this job may use no other.`;
  switch (MISS_ORDER.findLast((reason) => fits.some((fit) => fit.miss === reason))) {
    case "price":
      return (
        `The lowest ask is ${usd(
          lowestAsk(
            fits.filter((fit) => fit.miss === "price"),
            inputShare,
          ),
        )} a unit, above this job's ` +
        `price ceiling of ${usd(needs.ceiling)}. Raise routing.max_price_usd, or the policy that caps it.`
      );
    case "frames":
      return `No provider online renders ${needs.frames} frames of this size at once. ${adviceOnLength(needs)}`;
    case "clips":
      return `No provider online joins ${needs.clips} clips into one video. Try a shorter duration.`;
    case "loras":
      return `No provider online has ${needs.loras.join(" and ")} for ${needs.mode}. The model's offers list the LoRAs that there are.`;
    case "formats":
      return "The providers online have agents too old for this file. Wait, or send it as an SDR MP4, a PNG or a WAV.";
    case "checkable":
      return `No offer online for ${needs.model} can be spot-checked, and this job may use no other. Only videos from the built-in LTX worker can be.`;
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

/** Estimates when a ticket's job will start and finish, given that `ahead` jobs start before it. */
export function estimateTicket(
  ticket: Ticket,
  ahead: number,
  candidates: Candidate[],
  history: AttemptHistory,
): TicketEstimate {
  const { requirements: needs, buyer } = ticket;
  const misses: Fit[] = [];
  const bids: (Bid & { busy: boolean })[] = [];
  // Every submission runs this loop over every online slot, so it avoids sorting and object spreads.
  for (const candidate of candidates) {
    const { slot, busy, restriction } = candidate;
    const own = slot.provider === buyer;
    if (!own && !isOnMarket(candidate)) continue;
    const fit = fitSlot(needs, slot, own);
    if (fit.miss) misses.push(fit);
    else
      bids.push({
        slot,
        terms: fit.terms,
        cut: fit.cut,
        serial: 0,
        busy: busy || (!own && restriction !== undefined),
      });
  }
  const idle = bids.filter(({ busy }) => !busy);
  const position = ahead + 1;
  if (bids.length === 0) {
    const isBenched = candidates.some(
      (each) => each.isBenchedForBuyer && !fitSlot(needs, each.slot, false).miss,
    );
    const reason = isBenched
      ? "The providers that could take this job have failed this organization's last jobs, and get no more of them for a while."
      : explainNoMatch(ticket, ticket.hidesAsks ? misses.filter(({ miss }) => miss !== "price") : misses);
    const queue = { position, eta_seconds: null, providers_online: 0, reason };
    return { queue, startsInMs: Infinity, likelyAsk: null, likelyClips: null };
  }

  const likely = (idle.length > 0 ? idle : bids).reduce((best, bid) =>
    compareBids(ticket, bid, best, history) < 0 ? bid : best,
  );
  const byProvider = Map.groupBy(bids, ({ slot }) => slot.provider);
  let jobsPerMs = 0;
  for (const [provider, { length }] of byProvider)
    jobsPerMs += length / Math.max(1, history.estimateSpeed(provider, needs.model).jobMs);
  const roundsToWait = Math.floor((ahead + bids.length - idle.length) / bids.length);
  const startsInMs = Math.round((roundsToWait * bids.length) / jobsPerMs);
  const etaMs =
    startsInMs +
    Math.round(ticket.quantity * history.estimateSpeed(likely.slot.provider, needs.model).unitMs);
  return {
    queue: { position, eta_seconds: Math.ceil(etaMs / 1000), providers_online: byProvider.size },
    startsInMs,
    likelyAsk: ticket.hidesAsks ? null : likely.slot.provider === buyer ? FREE : likely.terms.ask,
    likelyClips: clipCount(needs, likely) || null,
  };
}

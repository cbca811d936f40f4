import { inUsd, modelNamed, type Price, priceRank } from "@capstan/catalog";
import type { Figures, LiveOffer, Provider } from "@capstan/protocol";
import { type Candidate, isOnMarket } from "../providers/eligibility.ts";
import type { AttemptHistory } from "../providers/history.ts";
import type { Assignment } from "../providers/roster.ts";
import type { OfferTerms } from "../providers/slot.ts";

/** One agent's offer of one model at one price. */
export interface Listing {
  /** The agent's id, which tells listings apart. It must not be published, because it is often a host name. */
  agent: string;
  ask: Price;
  offer: LiveOffer;
}

export interface ModelLoad {
  waiting: number;
  running: number;
  figures: Figures;
}

/** The public view of one queue. */
export interface Market {
  /** The listings are sorted with the cheapest first. */
  listings: Listing[];
  models: Map<string, ModelLoad>;
  providers: Map<string, Pick<Provider, "running" | "figures">>;
}

export interface MarketFacts {
  candidates: Candidate[];
  /** The number of waiting jobs, by model. */
  waiting: Map<string, number>;
  assignments: Assignment[];
  history: AttemptHistory;
  /** Tests whether a model is this queue's. A queue also hears of other models, from slots that offer several. */
  includes(model: string): boolean;
}

function toLiveOffer({ slot }: Candidate, terms: OfferTerms, history: AttemptHistory): LiveOffer {
  return {
    provider: slot.provider,
    provider_name: slot.permit.name,
    standing: slot.permit.standing,
    model: terms.model,
    gpu: slot.gpu,
    price_usd: inUsd(terms.ask, modelNamed(terms.model).unit),
    modes: terms.modes,
    max_pixels: terms.maxPixels,
    max_side: terms.maxSide ?? null,
    max_frames: terms.maxFrames,
    max_latent_tokens: terms.maxLatentTokens ?? null,
    max_clips: terms.maxClips,
    loras: terms.loras,
    warm: terms.warm,
    checkable: terms.checkable ?? false,
    slots: 0,
    busy_slots: 0,
    figures: history.summarizePair(slot.provider, terms.model).figures,
  };
}

/** An offer of nothing but embeddings is never paid its output price. */
const rankListing = ({ ask, offer }: Listing): number =>
  priceRank(ask, offer.modes.every((mode) => mode === "embedding") ? 1 : undefined);

function buildListings({ candidates, history, includes }: MarketFacts): Listing[] {
  const listings = new Map<string, Listing>();
  for (const candidate of candidates.filter(isOnMarket)) {
    const { provider, agent, offers } = candidate.slot;
    for (const terms of offers) {
      if (!includes(terms.model)) continue;
      const key = JSON.stringify([provider, agent, terms.model, terms.ask]);
      const offer = listings.get(key)?.offer ?? toLiveOffer(candidate, terms, history);
      offer.slots++;
      if (candidate.busy) offer.busy_slots++;
      listings.set(key, { agent, ask: terms.ask, offer });
    }
  }
  return [...listings.values()].sort((a, b) => rankListing(a) - rankListing(b));
}

export function buildMarket(facts: MarketFacts): Market {
  const { waiting, history, includes } = facts;
  const assignments = facts.assignments.filter(({ model }) => includes(model));
  const listings = buildListings(facts);
  const runningByModel = Map.groupBy(assignments, ({ model }) => model);
  const runningByProvider = Map.groupBy(assignments, ({ slot }) => slot.provider);

  const market: Market = { listings, models: new Map(), providers: new Map() };
  for (const model of new Set([...history.models(), ...waiting.keys(), ...runningByModel.keys()])) {
    if (!includes(model)) continue;
    market.models.set(model, {
      waiting: waiting.get(model) ?? 0,
      running: runningByModel.get(model)?.length ?? 0,
      figures: history.summarizeModel(model).figures,
    });
  }
  for (const id of new Set(listings.map(({ offer }) => offer.provider))) {
    const running = runningByProvider.get(id)?.length ?? 0;
    market.providers.set(id, { running, figures: history.summarizeProvider(id, includes).figures });
  }
  return market;
}

import { inputSchemaOf, type ModelSpec } from "@capstan/catalog";
import { type LiveOffer, type Model, type Provider, toMicros, toUsd } from "@capstan/protocol";
import { allowsProvider, priceCapMicros, type Rule, requiresTrust } from "../policy/access.ts";
import { busiest, NO_FIGURES } from "../queue/figures.ts";
import type { Listing, Market } from "../queue/market.ts";

const inputSchemas = new WeakMap<ModelSpec, Model["input_schema"]>();

const countAgents = (listings: Listing[]): number =>
  new Set(listings.map(({ agent, offer }) => `${offer.provider}/${agent}`)).size;

const isUsable = (offer: LiveOffer, rules: Rule[]): boolean =>
  allowsProvider(rules, offer.provider) &&
  toMicros(offer.price_usd) <= priceCapMicros(rules) &&
  (offer.standing === "trusted" || !requiresTrust(rules));

/** With only the offers that `rules` let a job take. */
export function presentModel(model: ModelSpec, markets: Market[], rules: Rule[]): Model {
  const listings = markets
    .flatMap((market) => market.listings)
    .filter(({ offer }) => offer.model === model.id && isUsable(offer, rules));
  const offers = listings.map(({ offer }) => offer);
  const load = markets.map((market) => market.models.get(model.id)).find(Boolean);
  const inputSchema = inputSchemas.get(model) ?? inputSchemaOf(model);
  inputSchemas.set(model, inputSchema);
  return {
    id: model.id,
    object: "model",
    created: Date.parse(model.listed) / 1000,
    owned_by: model.id.slice(0, model.id.indexOf("/")),
    name: model.name,
    description: model.description,
    kind: model.kind,
    modes: [...model.modes],
    input_schema: inputSchema,
    pricing: {
      unit: model.unit,
      price_usd: toUsd(model.listPriceMicros),
      lowest_ask_usd: offers[0]?.price_usd ?? null,
    },
    license: model.license,
    offers,
    queue: {
      waiting: load?.waiting ?? 0,
      running: load?.running ?? 0,
      providers_online: new Set(offers.map((offer) => offer.provider)).size,
      gpus_online: countAgents(listings),
    },
    figures: load?.figures ?? NO_FIGURES,
  };
}

export function presentProviders(markets: Market[]): Provider[] {
  const listings = markets.flatMap((market) => market.listings);
  return [...Map.groupBy(listings, ({ offer }) => offer.provider)].map(([id, own]) => {
    const loads = markets.flatMap((market) => market.providers.get(id) ?? []);
    const offers = own.map(({ offer }) => offer);
    return {
      id,
      object: "provider",
      name: offers[0]?.provider_name ?? "",
      standing: offers[0]?.standing ?? "new",
      figures: busiest(loads.map(({ figures }) => figures)),
      running: loads.reduce((sum, { running }) => sum + running, 0),
      agents_online: countAgents(own),
      models: [...new Set(offers.map(({ model }) => model))],
      offers,
    };
  });
}

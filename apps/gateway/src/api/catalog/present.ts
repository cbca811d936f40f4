import { inputJsonSchema, inUsd, isCommunityId, isWithin, type ModelSpec, NO_OWNER } from "@capstan/catalog";
import type { Model, Provider } from "@capstan/protocol";
import { capCeiling, defaultCeiling } from "../../account/limits/ceiling.ts";
import { allowsProvider, type Rule, requiresCheckable, requiresTrust } from "../../account/limits/policy.ts";
import { findPricing, requireCustomerPrice } from "../../account/limits/pricing.ts";
import type { Listing, Market } from "../../queue/market/market.ts";
import { busiest, NO_FIGURES } from "../../queue/providers/figures.ts";

/** Caches each model's input schema by the model's id. All community models share one entry. */
const inputSchemas = new Map<string, Model["input_schema"]>();

const countAgents = (listings: Listing[]): number =>
  new Set(listings.map(({ agent, offer }) => `${offer.provider}/${agent}`)).size;

const isAllowed = ({ offer }: Listing, rules: Rule[]): boolean =>
  allowsProvider(rules, offer.provider) &&
  (offer.standing === "trusted" || !requiresTrust(rules)) &&
  (offer.checkable || !requiresCheckable(rules));

/** Builds the API's view of a model, with only the offers that `rules` allow. `markets` come from `showMarkets`. */
export function presentModel(model: ModelSpec, markets: Market[], rules: Rule[]): Model {
  const allowed = markets
    .flatMap((market) => market.listings)
    .filter((listing) => listing.offer.model === model.id && isAllowed(listing, rules));
  const community = isCommunityId(model.id);
  const byDefault = defaultCeiling(model, community ? allowed[0]?.ask : undefined);
  const pricing = findPricing(rules);
  const listings = pricing
    ? allowed
    : allowed.filter(({ ask }) => isWithin(ask, capCeiling(ask, byDefault, rules)));
  const offers = listings.map(({ offer }) => offer);
  const load = markets.map((market) => market.models.get(model.id)).find(Boolean);
  const schemaKey = community ? NO_OWNER : model.id;
  const inputSchema = inputSchemas.get(schemaKey) ?? inputJsonSchema(model);
  inputSchemas.set(schemaKey, inputSchema);
  return {
    id: model.id,
    object: "model",
    created: Date.parse(model.listed) / 1000,
    owned_by: community ? "community" : model.id.slice(0, model.id.indexOf("/")),
    name: model.name,
    description: model.description,
    kind: model.kind,
    modes: model.modes.filter((mode) => !community || offers.some(({ modes }) => modes.includes(mode))),
    input_schema: inputSchema,
    pricing: {
      unit: model.unit,
      price_usd: inUsd(pricing ? requireCustomerPrice(pricing, model, "id") : model.listPrice, model.unit),
      lowest_ask_usd: offers[0]?.price_usd ?? null,
    },
    community,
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
  return [...Map.groupBy(listings, ({ offer }) => offer.provider)].map(([id, providerListings]) => {
    const loads = markets.flatMap((market) => market.providers.get(id) ?? []);
    const offers = providerListings.map(({ offer }) => offer);
    return {
      id,
      object: "provider",
      name: offers[0]?.provider_name ?? "",
      standing: offers[0]?.standing ?? "new",
      figures: busiest(loads.map(({ figures }) => figures)),
      running: loads.reduce((sum, { running }) => sum + running, 0),
      agents_online: countAgents(providerListings),
      models: [...new Set(offers.map(({ model }) => model))],
      offers,
    };
  });
}

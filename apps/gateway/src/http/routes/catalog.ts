import { findModel, inputSchemaOf, MODELS, type ModelSpec, POOLS } from "@capstan/catalog";
import { Health, type LiveOffer, listOf, Model, Provider, toMicros, toUsd } from "@capstan/protocol";
import type { Env } from "../../env.ts";
import {
  allowsProvider,
  checkModel,
  priceCapMicros,
  type Rule,
  ruleAgainstModel,
} from "../../policy/access.ts";
import type { Market } from "../../queue/market.ts";
import { queueOf } from "../../queue/stub.ts";
import { anyone, anyoneOrKey, type KeyCaller } from "../access.ts";
import { route, wholeList } from "../route.ts";

const inputSchemas = new Map<ModelSpec, Model["input_schema"]>();

async function wholeMarket(env: Env): Promise<Market> {
  const markets = await Promise.all(POOLS.map((pool) => queueOf(env, pool).market()));
  return {
    offers: markets.flatMap((market) => market.offers),
    waiting: Object.assign({}, ...markets.map((market) => market.waiting)),
    running: Object.assign({}, ...markets.map((market) => market.running)),
  };
}

const rulesFor = async (caller: KeyCaller | undefined): Promise<Rule[]> =>
  caller ? caller.account.rules(caller.key) : [];

/** With only the offers that `rules` let a job take. */
function presentModel(model: ModelSpec, market: Market, rules: Rule[]): Model {
  const isUsable = (offer: LiveOffer) =>
    allowsProvider(rules, offer.provider) && toMicros(offer.price_usd) <= priceCapMicros(rules);
  const offers = market.offers
    .map(({ offer }) => offer)
    .filter((offer) => offer.model === model.id && isUsable(offer));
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
      waiting: market.waiting[model.id] ?? 0,
      running: market.running[model.id] ?? 0,
      providers_online: new Set(offers.map((offer) => offer.provider)).size,
    },
  };
}

function presentProviders(market: Market): Provider[] {
  return [...Map.groupBy(market.offers, ({ offer }) => offer.provider)].map(([id, listed]) => ({
    id,
    object: "provider",
    name: listed[0]?.offer.provider_name ?? "",
    agents_online: new Set(listed.map(({ agent }) => agent)).size,
    models: [...new Set(listed.map(({ offer }) => offer.model))],
    offers: listed.map(({ offer }) => offer),
  }));
}

export const catalogRoutes = [
  route({
    id: "listModels",
    method: "GET",
    path: "/v1/models",
    summary: "List models",
    description: "With a key, only the models and offers that its policies allow.",
    access: anyoneOrKey,
    reply: listOf(Model),
    async handle({ caller, env }) {
      const [rules, market] = await Promise.all([rulesFor(caller), wholeMarket(env)]);
      const allowed = MODELS.filter(({ id }) => !ruleAgainstModel(rules, id));
      return wholeList(allowed.map((model) => presentModel(model, market, rules)));
    },
  }),

  route({
    id: "getModel",
    method: "GET",
    path: "/v1/models/{id}",
    rest: "id",
    summary: "Read a model",
    description: "The slash in its id may be sent as it is, or as `%2F`.",
    access: anyoneOrKey,
    reply: Model,
    async handle({ caller, env, params }) {
      const rules = await rulesFor(caller);
      const model = findModel(params.id, "id");
      checkModel(rules, model.id);
      return presentModel(model, await queueOf(env, model.pool).market(), rules);
    },
  }),

  route({
    id: "listProviders",
    method: "GET",
    path: "/v1/providers",
    summary: "List the providers that are online",
    access: anyone,
    reply: listOf(Provider),
    handle: async ({ env }) => wholeList(presentProviders(await wholeMarket(env))),
  }),

  route({
    id: "getHealth",
    method: "GET",
    path: "/health",
    summary: "Check that the gateway is up and configured",
    access: anyone,
    reply: Health,
    handle: async () => ({ status: "ok" }) as const,
  }),
];

import { findModel, inputSchemaOf, MODELS, type ModelSpec, POOLS } from "@capstan/catalog";
import { Health, listOf, Model, Provider, toUsd } from "@capstan/protocol";
import type { Env } from "../../env.ts";
import type { Market } from "../../queue/market.ts";
import { queueOf } from "../../queue/stub.ts";
import { anyone } from "../access.ts";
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

function presentModel(model: ModelSpec, market: Market): Model {
  const offers = market.offers.map(({ offer }) => offer).filter((offer) => offer.model === model.id);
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
    access: anyone,
    reply: listOf(Model),
    async handle({ env }) {
      const market = await wholeMarket(env);
      return wholeList(MODELS.map((model) => presentModel(model, market)));
    },
  }),

  route({
    id: "getModel",
    method: "GET",
    path: "/v1/models/{id}",
    rest: "id",
    summary: "Read a model",
    description: "The slash in its id may be sent as it is, or as `%2F`.",
    access: anyone,
    reply: Model,
    async handle({ env, params }) {
      const model = findModel(params.id, "id");
      return presentModel(model, await queueOf(env, model.pool).market());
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

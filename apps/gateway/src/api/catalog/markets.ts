import { findAlias, isCommunityId, MODELS, modelNamed, noSuchModel } from "@capstan/catalog";
import type { Model } from "@capstan/protocol";
import { checkModel, findRuleDenyingModel, type Rule } from "../../account/limits/policy.ts";
import { findCustomerPrice, findPricing } from "../../account/limits/pricing.ts";
import type { Env } from "../../platform/env.ts";
import type { Market } from "../../queue/market/market.ts";
import type { KeyCaller } from "../http/access.ts";
import { readMarkets, readModelMarket } from "../queues/figures.ts";
import { listCommunityModels } from "./community-models.ts";
import { showMarkets } from "./customer-prices.ts";
import { presentModel } from "./present.ts";

/** A caller without a key may be shown market data that is up to this old. */
const PUBLIC_MAX_AGE_MS = 1000;

/** The cache holds data and not a promise, because one Worker request cannot await another's call. */
let cached: { readMs: number; markets: Market[] } | undefined;

/**
 * Reads the markets through a cache,
 * so each isolate asks the queues about once a second for callers without a key.
 */
async function readPublicMarkets(env: Env): Promise<Market[]> {
  const nowMs = Date.now();
  if (cached && nowMs - cached.readMs < PUBLIC_MAX_AGE_MS) return cached.markets;
  // The time is updated before the call, so other requests get the previous answer while it runs. If the call
  // fails, they go on getting that answer for the rest of the second.
  if (cached) cached.readMs = nowMs;
  cached = { readMs: nowMs, markets: await readMarkets(env) };
  return cached.markets;
}

/**
 * Reads the markets and the caller's policy rules.
 * The key is checked first, so a revoked key cannot put load on the queues.
 */
export async function readCallerMarkets(
  env: Env,
  caller: KeyCaller | undefined,
): Promise<{ rules: Rule[]; markets: Market[] }> {
  if (!caller) return { rules: [], markets: await readPublicMarkets(env) };
  const rules = await caller.account.rules(caller.key);
  return { rules, markets: showMarkets(await readMarkets(env), rules) };
}

/** Lists the models. A caller with a key sees only the models and offers that its policies allow. */
export async function listModels(env: Env, caller: KeyCaller | undefined): Promise<Model[]> {
  const { rules, markets } = await readCallerMarkets(env, caller);
  const pricing = findPricing(rules);
  return [...MODELS, ...listCommunityModels(markets)]
    .filter(({ id }) => !findRuleDenyingModel(rules, id))
    .filter((model) => !pricing || findCustomerPrice(pricing, model))
    .map((model) => presentModel(model, markets, rules));
}

export async function readModel(env: Env, caller: KeyCaller | undefined, id: string): Promise<Model> {
  const rules = caller ? await caller.account.rules(caller.key) : [];
  const model = modelNamed(findAlias(id, { mayBeText: true })?.model ?? id, "id");
  const markets = caller
    ? showMarkets([await readModelMarket(env, { model: model.id, pool: model.pool })], rules)
    : await readPublicMarkets(env);
  if (
    isCommunityId(model.id) &&
    !markets.some(({ listings }) => listings.some(({ offer }) => offer.model === model.id))
  )
    throw noSuchModel(
      id,
      "id",
      listCommunityModels(markets).map((each) => each.id),
    );
  checkModel(rules, model.id);
  return presentModel(model, markets, rules);
}

import { MODELS, modelNamed, noSuchModel, POOLS } from "@capstan/catalog";
import type { Model } from "@capstan/protocol";
import type { Env } from "../env.ts";
import { checkModel, type Rule, ruleAgainstModel } from "../policy/access.ts";
import { communityModelsOf, presentModel } from "../present/market.ts";
import type { Market } from "../queue/market.ts";
import { queueOf } from "../queue/stub.ts";
import type { KeyCaller } from "./access.ts";

export const marketsOf = (env: Env): Promise<Market[]> =>
  Promise.all(POOLS.map((pool) => queueOf(env, pool).market()));

const rulesFor = async (caller: KeyCaller | undefined): Promise<Rule[]> =>
  caller ? caller.account.rules(caller.key) : [];

/** With a key, only the models and offers that its policies allow. */
export async function listModels(env: Env, caller: KeyCaller | undefined): Promise<Model[]> {
  const [rules, markets] = await Promise.all([rulesFor(caller), marketsOf(env)]);
  return [...MODELS, ...communityModelsOf(markets)]
    .filter(({ id }) => !ruleAgainstModel(rules, id))
    .map((model) => presentModel(model, markets, rules));
}

export async function readModel(env: Env, caller: KeyCaller | undefined, id: string): Promise<Model> {
  const rules = await rulesFor(caller);
  const model = modelNamed(id, "id");
  const markets = [await queueOf(env, model.pool).market()];
  if (model.kind === "text" && !markets[0]?.listings.some(({ offer }) => offer.model === model.id))
    throw noSuchModel(
      id,
      "id",
      communityModelsOf(markets).map((each) => each.id),
    );
  checkModel(rules, model.id);
  return presentModel(model, markets, rules);
}

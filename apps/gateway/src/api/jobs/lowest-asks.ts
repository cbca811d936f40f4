import { inputShare, modelNamed, normalizeId, type Price, planFor } from "@capstan/catalog";
import { mergePreferences, type OrderRequest } from "../../account/jobs/order.ts";
import { buildProviderFilter, priceCapMicros } from "../../account/limits/policy.ts";
import type { Env } from "../../platform/env.ts";
import { type AskOption, findLowestAsks } from "../../queue/market/asks.ts";
import { findProviderMiss } from "../../queue/matching/fit.ts";
import { currentQueueMap } from "../../queue-map/cache.ts";
import type { KeyCaller } from "../http/access.ts";
import { readAskOptions } from "../queues/figures.ts";

/** Returns the ask for each community model that costs the request least, among those that it and its key's policies allow. */
export async function readLowestAsks(
  env: Env,
  { organizationId, account, key }: KeyCaller,
  request: OrderRequest,
): Promise<Map<string, Price>> {
  const [{ pool }, map] = [modelNamed(request.model), await currentQueueMap(env)];
  // A policy may name fallbacks, and each of those may be in another queue.
  const knownRules = map.own.some((each) => each.pool === pool) ? await account.rules(key) : undefined;
  const fallbacks = (knownRules && mergePreferences(request, knownRules).fallbacks) ?? [];
  const models = [request.model, ...fallbacks].map((id) => ({ model: normalizeId(id) }));
  const options = await readAskOptions(env, map, organizationId, pool, models);
  // The policies cost a call to the `Account`, so they are read only when there is a choice to make.
  if ([...options.values()].every(({ length }) => length === 1)) return findLowestAsks(options);
  const rules = knownRules ?? (await account.rules(key));
  const ownGpus = mergePreferences(request, rules).own_gpus ?? null;
  const filter = { ...buildProviderFilter(request.routing, rules), ownGpus };
  const capMicros = priceCapMicros(rules);
  const mode = "mode" in request.subject ? request.subject.mode : undefined;
  const mayUse = ({ provider, standing, modes, checkable, ask, isBenchedForBuyer }: AskOption) => {
    const own = provider === organizationId;
    return (
      !isBenchedForBuyer &&
      !findProviderMiss(filter, provider, standing, own) &&
      modes.some((offered) => offered === mode) &&
      (checkable || own || !filter.checkableOnly) &&
      Math.max(ask.unit, ask.input) <= capMicros
    );
  };
  return findLowestAsks(
    options,
    mayUse,
    inputShare(planFor(modelNamed(request.model), request.subject, "model")),
  );
}

import { POOLS } from "@capstan/catalog";
import type { Env } from "../env.ts";
import type { Market } from "../queue/market.ts";
import { queueOf } from "../queue/stub.ts";

export const marketsOf = (env: Env): Promise<Market[]> =>
  Promise.all(POOLS.map((pool) => queueOf(env, pool).market()));

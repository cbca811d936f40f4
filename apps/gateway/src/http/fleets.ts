import { POOLS } from "@capstan/catalog";
import type { ProviderStatus } from "@capstan/protocol";
import type { ProviderRecord } from "../account/standing.ts";
import type { Env } from "../env.ts";
import { busiest } from "../queue/figures.ts";
import { queueOf } from "../queue/stub.ts";

/** Adds what the queues know of a provider to what its account knows. */
export async function withFleet(env: Env, record: ProviderRecord): Promise<ProviderStatus> {
  const fleets = await Promise.all(POOLS.map((pool) => queueOf(env, pool).fleet(record.id)));
  return {
    ...record,
    figures: busiest(fleets.map(({ figures }) => figures)),
    doubted: fleets.some(({ doubted }) => doubted),
    agents: fleets.flatMap(({ agents }) => agents),
  };
}

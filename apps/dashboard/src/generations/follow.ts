import { hasEnded } from "@capstan/protocol";
import type { Generation } from "@capstan/sdk";
import type { UseQueryResult } from "@tanstack/react-query";
import { useEffect } from "react";
import { queryClient } from "../api/cache.ts";
import { refreshTenant, tenantKey, useRead } from "../api/queries.ts";
import { useTenant } from "../api/session.ts";

/** Half the life of a signed link. */
export const LINK_MS = 30 * 60_000;

/** A generation, kept current from its event stream for as long as it is under way. */
export function useGeneration(id: string): UseQueryResult<Generation> {
  const { api, organization } = useTenant();
  const query = useRead(["generation", id], (client) => client.generations.get(id), {
    staleTime: LINK_MS,
    refetchInterval: LINK_MS,
  });
  const isUnderWay = query.data !== undefined && !hasEnded(query.data.status);
  const tenant = organization?.id;

  useEffect(() => {
    if (!isUnderWay) return undefined;
    const left = new AbortController();
    const onUpdate = (generation: Generation) =>
      queryClient.setQueryData(tenantKey(tenant, "generation", id), generation);
    // However the stream ends, a fresh read shows the truth, and the new balance with it.
    const settle = () => (left.signal.aborted ? undefined : refreshTenant(tenant));
    api.generations.wait(id, { signal: left.signal, retries: Infinity, onUpdate }).then(settle, settle);
    return () => left.abort();
  }, [api, tenant, id, isUnderWay]);
  return query;
}

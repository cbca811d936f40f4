import type { Billing } from "@capstan/protocol";
import type { UseQueryResult } from "@tanstack/react-query";
import { LIVE_MS } from "../api/cache.ts";
import { useRead } from "../api/queries.ts";

export const useBilling = (): UseQueryResult<Billing> =>
  useRead(["billing"], (api) => api.billing.get(), { refetchInterval: LIVE_MS });

import type { Account } from "@capstan/sdk";
import type { UseQueryResult } from "@tanstack/react-query";
import { useRead } from "./queries.ts";

const BALANCE_MS = 10_000;

export const useAccount = (everyMs = BALANCE_MS): UseQueryResult<Account> =>
  useRead(["account"], (api) => api.account(), { refetchInterval: everyMs });

import { LIMITS } from "@capstan/protocol";
import type { Member } from "@capstan/sdk";
import type { UseQueryResult } from "@tanstack/react-query";
import { useRead } from "../api/queries.ts";
import { useTenant } from "../api/session.ts";

export const useMembers = (): UseQueryResult<Member[]> =>
  useRead(["members"], async (api) => (await api.members.list()).data, { enabled: useTenant().manages });

/** Names a key id: by its member if it is a person's in the dashboard, and else by its own name if it is recent. */
export function useKeyNames(): (id: string) => string {
  const members = useMembers().data;
  const keys = useRead(["key names"], (api) => api.keys.list({ limit: LIMITS.pageSize }), {
    enabled: useTenant().manages,
  }).data?.data;
  return (id) =>
    members?.find(({ key_id }) => key_id === id)?.name ?? keys?.find((key) => key.id === id)?.name ?? id;
}

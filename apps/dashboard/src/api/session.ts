import { isAtLeast, type Membership, type Session } from "@capstan/protocol";
import { Capstan } from "@capstan/sdk";
import { type UseQueryResult, useQuery } from "@tanstack/react-query";
import { useMemo } from "react";
import { queryClient, SESSION } from "./cache.ts";
import { store, useStored } from "./stored.ts";

/** For what needs no organization. */
export const gateway = new Capstan({ url: location.origin });

export const useSession = (): UseQueryResult<Session> =>
  useQuery({ queryKey: SESSION, queryFn: () => gateway.session.get(), staleTime: 60_000 });

export interface Tenant {
  organization: Membership | undefined;
  /** Whether the user may do what a master key can. */
  manages: boolean;
  api: Capstan;
}

export function useTenant(): Tenant {
  const organizations = useSession().data?.organizations ?? [];
  const chosen = useStored("organization");
  const organization = organizations.find(({ id }) => id === chosen) ?? organizations[0];
  const id = organization?.id;
  const api = useMemo(() => new Capstan({ url: location.origin, organization: id }), [id]);
  return { organization, manages: organization !== undefined && isAtLeast(organization.role, "admin"), api };
}

export const refreshSession = (): Promise<void> => queryClient.invalidateQueries({ queryKey: SESSION });

export async function enterOrganization({ id }: Pick<Membership, "id">): Promise<void> {
  await refreshSession();
  store("organization", id);
}

import type { Capstan, List, PageParams } from "@capstan/sdk";
import {
  type UseInfiniteQueryResult,
  type UseMutationResult,
  type UseQueryOptions,
  type UseQueryResult,
  useInfiniteQuery,
  useMutation,
  useQuery,
} from "@tanstack/react-query";
import { queryClient } from "./cache.ts";
import { useTenant } from "./session.ts";

type ReadOptions<Data> = Omit<UseQueryOptions<Data>, "queryKey" | "queryFn">;

/** Everything read for an organization is cached under its id. */
export const tenantKey = (id: string | undefined, ...key: unknown[]): unknown[] => [
  "organization",
  id,
  ...key,
];

export function useRead<Data>(
  key: unknown[],
  read: (api: Capstan) => Promise<Data>,
  options: ReadOptions<Data> = {},
): UseQueryResult<Data> {
  const { organization, api } = useTenant();
  return useQuery({ ...options, queryKey: tenantKey(organization?.id, ...key), queryFn: () => read(api) });
}

export type Pages<Item> = UseInfiniteQueryResult<Item[]>;

const flatten = <Item>({ pages }: { pages: List<Item>[] }): Item[] => pages.flatMap((page) => page.data);

/** A list that grows a page at a time. `everyMs` keeps it fresh while it is one page long. */
export function usePages<Item>(
  key: unknown[],
  list: (api: Capstan, page: PageParams) => Promise<List<Item>>,
  { everyMs, staleTime = 1000 }: { everyMs?: number; staleTime?: number } = {},
): Pages<Item> {
  const { organization, api } = useTenant();
  return useInfiniteQuery({
    queryKey: tenantKey(organization?.id, ...key),
    queryFn: ({ pageParam }) => list(api, { cursor: pageParam }),
    initialPageParam: undefined as string | undefined,
    getNextPageParam: (page) => page.next_cursor,
    select: flatten<Item>,
    staleTime,
    refetchInterval: ({ state }) => (state.data?.pages.length === 1 && everyMs) || false,
  });
}

export const refreshTenant = (id: string | undefined): Promise<void> =>
  queryClient.invalidateQueries({ queryKey: tenantKey(id) });

export type Action<Input, Result = unknown> = UseMutationResult<Result, Error, Input>;

/** A change. Whatever is on the page is read again before it counts as done. */
export function useAction<Input = void, Result = unknown>(
  run: (api: Capstan, input: Input) => Promise<Result>,
): Action<Input, Result> {
  const { organization, api } = useTenant();
  return useMutation({
    mutationFn: (input) => run(api, input),
    onSuccess: () => refreshTenant(organization?.id),
  });
}

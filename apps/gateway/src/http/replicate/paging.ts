import { PageQuery } from "@capstan/protocol";
import { z } from "zod";

export const CursorQuery = z.object({ cursor: PageQuery.shape.cursor });

export const PAGE_SIZE = 100;

/** The client fetches `next` as it is. */
export function pageOf<Item>(request: Request, results: Item[], nextCursor: string | null = null) {
  const { origin, pathname } = new URL(request.url);
  return { results, next: nextCursor && `${origin}${pathname}?cursor=${nextCursor}`, previous: null };
}

import type { Database } from "../platform/durable/database.ts";
import { type BoundOperations, bindOperations, mergeOperations } from "../platform/durable/operations.ts";
import type { Clock } from "../platform/time.ts";
import { postingOperations } from "./postings.ts";
import { stripeBookOperations } from "./stripe-book.ts";
import { readDays, readTotals, type Store } from "./totals.ts";

const OPERATIONS = mergeOperations(postingOperations, stripeBookOperations, {
  readBookDays: readDays,
  readBookTotals: readTotals,
});

export type BooksApi = BoundOperations<typeof OPERATIONS>;

/** Gives a `Rulebook` the calls of the operator's own books. Each runs as one transaction. */
export const createBooks = (db: Database, clock: Clock): BooksApi =>
  bindOperations<Store, typeof OPERATIONS>(OPERATIONS, (work) =>
    db.transaction(() => work({ db, nowMs: clock.nowMs() })),
  );

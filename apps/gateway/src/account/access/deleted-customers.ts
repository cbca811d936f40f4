// A deleted customer leaves a row, so that its `customer_id` still finds its jobs, files and keys, and it can be erased later.
import type { CustomerRef } from "../../jobs/job.ts";
import { nullable, numberColumn, textColumn, withDefault } from "../../platform/durable/columns.ts";
import { Table } from "../../platform/durable/table.ts";
import type { Scope } from "../scope.ts";
import { findCustomer } from "./customer-store.ts";

/** A `customer_id` finds at most this many of the deleted customers that have had it. Erasing them uncovers the next. */
export const MAX_NAMESAKES = 50;

export const deletedCustomerTable = new Table("deleted_customers", {
  id: textColumn,
  /** It is null once the customer has been erased. */
  externalId: nullable(textColumn),
  /** Customers that one request erases share this, which is the `id` of one of them. */
  erasure: withDefault(nullable(textColumn)),
  requestedMs: withDefault(nullable(numberColumn)),
  finishedMs: withDefault(nullable(numberColumn)),
});

export function recordDeletedCustomer({ db }: Scope, { id, externalId }: CustomerRef): void {
  deletedCustomerTable.insert(db, { id, externalId }, "ON CONFLICT DO NOTHING");
}

/**
 * Returns the `id`s that a reference stands for: the one customer with that `id`, or else every customer that has had
 * that `customer_id`, starting with the one that has it now.
 */
export function findCustomerIds(scope: Scope, reference: string): string[] {
  const findDeleted = (column: "id" | "external_id") =>
    deletedCustomerTable
      .all(scope.db, ["id"], `WHERE ${column} = ? LIMIT ${MAX_NAMESAKES}`, reference)
      .map(({ id }) => id);
  const live = findCustomer(scope, reference);
  if (live?.id === reference || findDeleted("id").length > 0) return [reference];
  return [...(live ? [live.id] : []), ...findDeleted("external_id")];
}

/** Turns a list's `customer` filter into `id`s. `own` is the customer that the caller is confined to, if there is one. */
export function resolveCustomerFilter(
  scope: Scope,
  reference: string | undefined,
  own: CustomerRef | null = null,
): string[] | undefined {
  if (reference === undefined) return own ? [own.id] : undefined;
  return findCustomerIds(scope, reference).filter((id) => !own || id === own.id);
}

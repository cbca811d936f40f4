import {
  type CustomerListQuery,
  type Metadata,
  type Policy,
  type Pricing,
  toMicros,
} from "@capstan/protocol";
import type { CustomerRef } from "../../jobs/job.ts";
import { jsonColumn, numberColumn, textColumn, withDefault } from "../../platform/durable/columns.ts";
import { Table } from "../../platform/durable/table.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import type { Scope } from "../scope.ts";

export interface CustomerRecord extends CustomerRef {
  name: string | null;
  policy: Policy;
  pricing?: Pricing | null;
  paused: boolean;
  prepaid?: boolean;
  lowBalanceMicros?: number;
  metadata?: Metadata;
  createdMs: number;
}

const DEFAULT_LOW_BALANCE_MICROS = toMicros(1);

export const lowBalanceMicros = (customer: CustomerRecord): number =>
  customer.lowBalanceMicros ?? DEFAULT_LOW_BALANCE_MICROS;

const customerTable = new Table("customers", {
  seq: withDefault(numberColumn),
  id: textColumn,
  externalId: textColumn,
  customer: jsonColumn<CustomerRecord>(),
});

const findBy = ({ db }: Scope, column: "id" | "external_id", value: string): CustomerRecord | undefined =>
  customerTable.first(db, ["customer"], `WHERE ${column} = ?`, value)?.customer;

export const findCustomerByExternalId = (scope: Scope, externalId: string): CustomerRecord | undefined =>
  findBy(scope, "external_id", externalId);

/**
 * Finds a customer by its `id`, or else by its `externalId`.
 * Both are tried, since either may start with `cus_`.
 */
export const findCustomer = (scope: Scope, reference: string): CustomerRecord | undefined =>
  findBy(scope, "id", reference) ?? findCustomerByExternalId(scope, reference);

export function saveCustomer({ db }: Scope, customer: CustomerRecord): CustomerRecord {
  const { id, externalId } = customer;
  customerTable.insert(
    db,
    { id, externalId, customer },
    "ON CONFLICT (id) DO UPDATE SET customer = excluded.customer",
  );
  return customer;
}

export function deleteCustomerRow({ db }: Scope, id: string): void {
  customerTable.delete(db, "WHERE id = ?", id);
}

export const readCustomerPage = ({ db }: Scope, query: CustomerListQuery): Page<CustomerRecord> =>
  mapPage(
    customerTable.page(db, ["customer"], query, { external_id: query.customer_id }),
    (row) => row.customer,
  );

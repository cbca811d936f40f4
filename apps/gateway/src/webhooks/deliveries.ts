import {
  CapstanError,
  type Delivery,
  type DeliveryAttempt,
  type DeliveryListQuery,
  DeliveryStatus,
} from "@capstan/protocol";
import {
  enumColumn,
  jsonColumn,
  nullable,
  numberColumn,
  textColumn,
  withDefault,
} from "../platform/durable/columns.ts";
import { type Row, Table } from "../platform/durable/table.ts";
import { newId } from "../platform/ids.ts";
import { mapPage, type Page } from "../platform/page.ts";
import { isoTime, isoTimeOrNull } from "../platform/time.ts";
import type { StoredEvent } from "./notice.ts";
import type { SenderScope } from "./scope.ts";

/** One event on its way to one address. */
export interface DeliveryRecord {
  id: string;
  eventId: string;
  eventType: string;
  /** This is null for a delivery to a job's own `webhook_url`. */
  endpointId: string | null;
  /** The endpoint's id, or else the URL's origin. Deliveries to one target share a limit on requests in flight. */
  target: string;
  /** For a delivery to the `webhook_url` of a customer's job, that customer's id. Otherwise it is empty. */
  customer: string;
  url: string;
  status: DeliveryStatus;
  nextMs: number | null;
  attempts: DeliveryAttempt[];
  createdMs: number;
}

const DELIVERY_COLUMNS = {
  status: enumColumn(DeliveryStatus),
  nextMs: nullable(numberColumn),
  target: textColumn,
  customer: textColumn,
  delivery: jsonColumn<Omit<DeliveryRecord, "status" | "nextMs" | "target" | "customer">>(),
};
const deliveryTable = new Table("deliveries", {
  seq: withDefault(numberColumn),
  id: textColumn,
  eventId: textColumn,
  endpointId: nullable(textColumn),
  ...DELIVERY_COLUMNS,
});

const DELIVERY_KEYS = ["status", "nextMs", "target", "customer", "delivery"] as const;

const toDelivery = ({ delivery, ...columns }: Row<typeof DELIVERY_COLUMNS>): DeliveryRecord => ({
  ...delivery,
  ...columns,
});

export function saveDelivery({ db }: SenderScope, record: DeliveryRecord): void {
  const { status, nextMs, target, customer, ...delivery } = record;
  const { id, eventId, endpointId } = delivery;
  deliveryTable.insert(
    db,
    { id, eventId, endpointId, target, customer, status, nextMs, delivery },
    "ON CONFLICT (id) DO UPDATE SET status = excluded.status, next_ms = excluded.next_ms, delivery = excluded.delivery",
  );
}

/** Marks an endpoint's pending deliveries as failed. */
export function abandonDeliveries({ db }: SenderScope, endpointId: string): void {
  deliveryTable.update(
    db,
    { status: "failed", nextMs: null },
    "WHERE next_ms IS NOT NULL AND endpoint_id = ?",
    endpointId,
  );
}

export function deleteDeliveries({ db }: SenderScope, eventId: string): void {
  deliveryTable.delete(db, "WHERE event_id = ?", eventId);
}

/** Deletes an event's deliveries to its job's own `webhook_url`, whether or not they have been made. */
export function deleteCallbackDeliveries({ db }: SenderScope, eventId: string): void {
  deliveryTable.delete(db, "WHERE event_id = ? AND endpoint_id IS NULL", eventId);
}

/** Queues a delivery of an event, and returns the delivery's id. */
export function queueDelivery(
  scope: SenderScope,
  event: StoredEvent,
  to: { id: string | null; url: string },
): string {
  const id = newId("dlv");
  saveDelivery(scope, {
    id,
    eventId: event.id,
    eventType: event.type,
    endpointId: to.id,
    target: to.id ?? new URL(to.url).origin,
    customer: (to.id === null && "job" in event && event.job.customer?.id) || "",
    url: to.url,
    status: "pending",
    nextMs: scope.nowMs,
    attempts: [],
    createdMs: scope.nowMs,
  });
  return id;
}

export function findDelivery({ db }: SenderScope, id: string): DeliveryRecord | undefined {
  const row = deliveryTable.first(db, DELIVERY_KEYS, "WHERE id = ?", id);
  return row && toDelivery(row);
}

export function requireDelivery(scope: SenderScope, id: string): DeliveryRecord {
  const delivery = findDelivery(scope, id);
  if (!delivery)
    throw new CapstanError("not_found", `There is no delivery ${id.slice(0, 64)}. It may have expired.`);
  return delivery;
}

/** Names the deliveries that share a limit of their own: those to one target, for one customer or for none. */
export const toLine = ({ customer, target }: DeliveryRecord): string => `${customer} ${target}`;

/** The deliveries that are already in flight, and each group of deliveries that has no room for another request. */
export interface Busy {
  deliveries: string[];
  /** Each of these is a result of `toLine`. */
  lines: string[];
  customers: string[];
  /** The origins that have no room for any customer's delivery. */
  origins: string[];
  allCustomers: boolean;
  /** Whether there is no room for the `webhook_url`s of jobs that have no customer. */
  ownJobs: boolean;
}

const NOT_LISTED = "NOT IN (SELECT value FROM json_each(?))";

/** Returns the pending delivery that is due first and is not blocked by `busy`. It may not be due yet. */
export function findNextDelivery({ db }: Pick<SenderScope, "db">, busy: Busy): DeliveryRecord | undefined {
  const row = deliveryTable.first(
    db,
    DELIVERY_KEYS,
    `WHERE next_ms IS NOT NULL
     AND CASE customer WHEN '' THEN endpoint_id IS NOT NULL OR NOT ?
       ELSE NOT ? AND customer ${NOT_LISTED} AND target ${NOT_LISTED} END
     AND customer || ' ' || target ${NOT_LISTED} AND id ${NOT_LISTED}
     ORDER BY next_ms LIMIT 1`,
    Number(busy.ownJobs),
    Number(busy.allCustomers),
    ...[busy.customers, busy.origins, busy.lines, busy.deliveries].map((list) => JSON.stringify(list)),
  );
  return row && toDelivery(row);
}

export const presentDelivery = (delivery: DeliveryRecord): Delivery => ({
  id: delivery.id,
  object: "delivery",
  webhook_id: delivery.endpointId,
  url: delivery.url,
  event_id: delivery.eventId,
  event_type: delivery.eventType,
  status: delivery.status,
  attempts: delivery.attempts,
  next_attempt_at: isoTimeOrNull(delivery.nextMs),
  created_at: isoTime(delivery.createdMs),
});

export function readDeliveryPage({ db }: SenderScope, query: DeliveryListQuery): Page<Delivery> {
  const page = deliveryTable.page(db, DELIVERY_KEYS, query, {
    endpoint_id: query.webhook_id,
    status: query.status,
  });
  return mapPage(page, (row) => presentDelivery(toDelivery(row)));
}

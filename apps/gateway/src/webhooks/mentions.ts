// An index from each customer, and each charged job that has metadata, to the stored events that an erasure must change.
import type { BillingEvent } from "@capstan/protocol";
import type { CustomerRef } from "../jobs/job.ts";
import { textColumn } from "../platform/durable/columns.ts";
import { Table } from "../platform/durable/table.ts";
import type { StoredEvent } from "./notice.ts";
import type { SenderScope } from "./scope.ts";

const mentionTable = new Table("mentions", { subject: textColumn, eventId: textColumn });

/** How an event or a charge names a customer. An earlier release stored only the `customer_id`. */
interface Naming {
  customer?: string | null | undefined;
  customer_id?: string | null | undefined;
}

const toSubject = ({ customer, customer_id }: Naming): string | undefined =>
  customer ?? (customer_id ? `named ${customer_id}` : undefined);

export const customerSubjects = ({ id, externalId }: CustomerRef): string[] => [id, `named ${externalId}`];

export const namesCustomer = (naming: Naming, customer: CustomerRef): boolean =>
  customerSubjects(customer).some((subject) => subject === toSubject(naming));

/** Returns the charges of a `billing.usage` event, and undefined for any other. */
export const findCharges = (event: StoredEvent): BillingEvent[] | undefined =>
  event.type === "billing.usage" && "data" in event
    ? (event.data as { events: BillingEvent[] }).events
    : undefined;

function listSubjects(event: StoredEvent): (string | undefined)[] {
  if ("job" in event) return [event.job.customer?.id];
  const charges = findCharges(event);
  if (!charges) return [toSubject({ ...Object(event.data), customer: event.customer })];
  const described = charges.filter(({ metadata }) => Object.keys(metadata).length > 0);
  return [...charges.map(toSubject), ...described.map(({ generation_id }) => generation_id)];
}

export function addMentions({ db }: SenderScope, event: StoredEvent): void {
  for (const subject of new Set(listSubjects(event)))
    if (subject !== undefined)
      mentionTable.insert(db, { subject, eventId: event.id }, "ON CONFLICT DO NOTHING");
}

/** Removes up to `count` of a subject's mentions, and returns the ids of their events. */
export function takeMentions({ db }: SenderScope, subject: string, count: number): string[] {
  const clause =
    "WHERE subject = ? AND event_id IN (SELECT event_id FROM mentions WHERE subject = ? LIMIT ?)";
  return mentionTable
    .deleteReturning(db, ["eventId"], clause, subject, subject, count)
    .map((row) => row.eventId);
}

/** Returns how many there were. */
export const deleteMentions = ({ db }: SenderScope, eventId: string): number =>
  mentionTable.deleteReturning(db, ["subject"], "WHERE event_id = ?", eventId).length;

import type { BillingEvent } from "@capstan/protocol";
import { anonymize } from "../jobs/anonymize.ts";
import type { CustomerRef } from "../jobs/job.ts";
import { redactJob } from "../kinds/index.ts";
import { eraseRows } from "../platform/durable/erase-rows.ts";
import { deleteCallbackDeliveries } from "./deliveries.ts";
import { changeEvent, changeWaitingCharges, withCharges } from "./events.ts";
import { customerSubjects, findCharges, namesCustomer, takeMentions } from "./mentions.ts";
import type { StoredEvent } from "./notice.ts";
import type { SenderScope } from "./scope.ts";

/** A delivery needs its event and a secret, so it goes before them. */
const TABLES = {
  endpoints: "seq",
  charges: "seq",
  deliveries: "seq",
  mentions: "subject",
  events: "id",
  secrets: "owner",
};

const BATCH_EVENTS = 200;

const anonymizeCharge = (customer: CustomerRef) => (charge: BillingEvent) =>
  namesCustomer(charge, customer)
    ? { ...charge, customer: customer.id, customer_id: customer.id, metadata: {} }
    : charge;

function anonymizeEvent(event: StoredEvent, customer: CustomerRef): StoredEvent {
  if ("job" in event) return { ...event, job: anonymize(redactJob(event.job)) };
  if (findCharges(event)) return withCharges(event, anonymizeCharge(customer));
  return { ...event, data: { ...Object(event.data), customer_id: customer.id } };
}

export const senderErasureOperations = {
  /** Erases a batch of an erased organization's webhooks. Returns whether anything may be left, stored or unsent. */
  eraseBatch: ({ db, outbox }: SenderScope): boolean =>
    eraseRows(db, TABLES) || outbox.oldest("audit") !== undefined,

  /**
   * Erases a customer from a batch of events, and returns whether any may be left. Deliveries to the organization's
   * endpoints go on, so that it can still bill a charge that it has not received yet.
   */
  eraseCustomer(scope: SenderScope, customer: CustomerRef): boolean {
    changeWaitingCharges(scope, anonymizeCharge(customer));
    const ids = customerSubjects(customer).flatMap((subject) => takeMentions(scope, subject, BATCH_EVENTS));
    for (const id of ids) {
      changeEvent(scope, id, (event) => anonymizeEvent(event, customer));
      deleteCallbackDeliveries(scope, id);
    }
    return ids.length >= BATCH_EVENTS;
  },
};

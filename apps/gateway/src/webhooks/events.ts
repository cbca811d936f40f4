import type { BillingEvent } from "@capstan/protocol";
import type { Job } from "../jobs/job.ts";
import { jsonColumn, nullable, numberColumn, textColumn, withDefault } from "../platform/durable/columns.ts";
import { DUE_BATCH, takeDue } from "../platform/durable/deadlines.ts";
import { isFirstTime } from "../platform/durable/idempotency.ts";
import { Table } from "../platform/durable/table.ts";
import { newId } from "../platform/ids.ts";
import { DAY_MS } from "../platform/time.ts";
import { deleteDeliveries, queueDelivery } from "./deliveries.ts";
import { findSubscribers } from "./endpoints.ts";
import { addMentions, deleteMentions, findCharges, takeMentions } from "./mentions.ts";
import type { Notice, StoredEvent } from "./notice.ts";
import type { SenderScope } from "./scope.ts";

/**
 * An event is kept this long after its latest delivery or replay was queued.
 * All the retries take less time than this.
 */
const LOG_RETENTION_MS = 7 * DAY_MS;
const BATCH_WAIT_MS = 2000;
const BATCH_CHARGES = 100;
/** One run of the alarm stops erasing expired events after this many of their mentions. */
const BATCH_MENTIONS = 2000;
/** A job has a charge, and at most one refund. */
const CHARGES_PER_JOB = 2;

const eventTable = new Table("events", {
  id: textColumn,
  jobId: nullable(textColumn),
  dueMs: numberColumn,
  event: jsonColumn<StoredEvent>(),
});

/** Charges that are waiting to be sent together in one `billing.usage` event. */
const chargeTable = new Table("charges", {
  seq: withDefault(numberColumn),
  dueMs: numberColumn,
  charge: jsonColumn<BillingEvent>(),
});

const findEvent = ({ db }: SenderScope, id: string): StoredEvent | undefined =>
  eventTable.first(db, ["event"], "WHERE id = ?", id)?.event;

/** Returns the event of a delivery. It must exist, because an event is kept for as long as its deliveries are. */
export function requireEvent(scope: SenderScope, id: string): StoredEvent {
  const event = findEvent(scope, id);
  if (!event) throw new Error(`Event ${id} has a delivery but is not stored`);
  return event;
}

/** Stores an event, or keeps it for longer, and queues one delivery of it. Returns the delivery's id. */
export function sendEvent(
  scope: SenderScope,
  event: StoredEvent,
  to: { id: string | null; url: string },
): string {
  const row = {
    id: event.id,
    jobId: "job" in event ? event.job.id : null,
    dueMs: scope.nowMs + LOG_RETENTION_MS,
    event,
  };
  eventTable.insert(scope.db, row, "ON CONFLICT DO UPDATE SET due_ms = excluded.due_ms");
  return queueDelivery(scope, event, to);
}

function publish(scope: SenderScope, event: StoredEvent): void {
  if (findEvent(scope, event.id)) return;
  const { type } = event;
  const isStart = type === "generation.started";
  const callback = "job" in event && event.job.order.callback;
  const receivers = [
    ...(isStart ? [] : findSubscribers(scope, type)),
    ...(callback && (isStart || callback.onEnd) ? [{ id: null, url: callback.url }] : []),
  ];
  for (const receiver of receivers) sendEvent(scope, event, receiver);
  if (receivers.length > 0) addMentions(scope, event);
}

function collectCharge(scope: SenderScope, charge: BillingEvent): void {
  if (
    findSubscribers(scope, "billing.usage").length === 0 ||
    !isFirstTime(scope, charge.idempotency_key, LOG_RETENTION_MS)
  )
    return;
  chargeTable.insert(scope.db, { dueMs: scope.nowMs + BATCH_WAIT_MS, charge });
}

/** Sends the collected charges, oldest first, for as long as a batch is full or has waited long enough. */
export function publishCharges(scope: SenderScope): void {
  for (;;) {
    const rows = chargeTable.all(scope.db, ["seq", "dueMs", "charge"], "ORDER BY seq LIMIT ?", BATCH_CHARGES);
    const [first, last] = [rows[0], rows.at(-1)];
    if (!first || !last || (rows.length < BATCH_CHARGES && first.dueMs > scope.nowMs)) return;
    const data = { events: rows.map((row) => row.charge) };
    publish(scope, { id: newId("evt"), type: "billing.usage", timeMs: scope.nowMs, data });
    chargeTable.delete(scope.db, "WHERE seq <= ?", last.seq);
  }
}

function redactJob({ db }: SenderScope, job: Job): void {
  db.run(
    "UPDATE events SET event = json_set(event, '$.job', json(?)) WHERE job_id = ?",
    JSON.stringify(job),
    job.id,
  );
}

type ChargeChange = (charge: BillingEvent) => BillingEvent;

export function changeEvent(
  scope: SenderScope,
  id: string,
  change: (event: StoredEvent) => StoredEvent,
): void {
  const event = findEvent(scope, id);
  if (event) eventTable.update(scope.db, { event: change(event) }, "WHERE id = ?", id);
}

export const withCharges = (event: StoredEvent, change: ChargeChange): StoredEvent => ({
  ...event,
  data: { events: findCharges(event)?.map(change) },
});

/** Changes the charges that are waiting for their batch. `change` returns the charge itself to leave it. */
export function changeWaitingCharges({ db }: SenderScope, change: ChargeChange): void {
  for (const { seq, charge } of chargeTable.all(db, ["seq", "charge"])) {
    const changed = change(charge);
    if (changed !== charge) chargeTable.update(db, { charge: changed }, "WHERE seq = ?", seq);
  }
}

function eraseMetadata(scope: SenderScope, jobId: string): void {
  const erase: ChargeChange = (charge) =>
    charge.generation_id === jobId ? { ...charge, metadata: {} } : charge;
  changeWaitingCharges(scope, erase);
  for (const id of takeMentions(scope, jobId, CHARGES_PER_JOB))
    changeEvent(scope, id, (event) => withCharges(event, erase));
}

export function receiveNotices(scope: SenderScope, notices: Notice[]): void {
  for (const notice of notices) {
    if (notice.kind === "event") publish(scope, notice.event);
    else if (notice.kind === "charge") collectCharge(scope, notice.charge);
    else if (notice.kind === "metadata") eraseMetadata(scope, notice.jobId);
    else redactJob(scope, notice.job);
  }
  publishCharges(scope);
}

export function eraseExpiredEvents(scope: SenderScope): void {
  let mentions = 0;
  for (const { id } of eventTable.all(
    scope.db,
    ["id"],
    "WHERE due_ms <= ? LIMIT ?",
    scope.nowMs,
    DUE_BATCH,
  )) {
    eventTable.delete(scope.db, "WHERE id = ?", id);
    deleteDeliveries(scope, id);
    mentions += deleteMentions(scope, id);
    if (mentions >= BATCH_MENTIONS) break;
  }
  takeDue(scope, "idempotency", "key");
}

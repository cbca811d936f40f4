// A customer's erasure has two stages. The alarm erases what the `Account` holds, a batch at a time. The outbox then
// carries the erasure to the webhook log and to Postgres. Both are stored, so it goes on after a crash.
import { CapstanError, type CustomerErasure } from "@capstan/protocol";
import type { CustomerRef } from "../../jobs/job.ts";
import { audit } from "../../platform/durable/audit.ts";
import { numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { type Row, Table } from "../../platform/durable/table.ts";
import { isoTimeOrNull } from "../../platform/time.ts";
import { authenticate } from "../access/authenticate.ts";
import { findCustomer } from "../access/customer-store.ts";
import { customerOperations } from "../access/customers.ts";
import { deletedCustomerTable, findCustomerIds, recordDeletedCustomer } from "../access/deleted-customers.ts";
import type { KeyHash } from "../access/key-store.ts";
import type { ErasureMessage } from "../messages.ts";
import type { Scope } from "../scope.ts";
import { PARTS } from "./parts.ts";

const NEWEST_SEQ = Number.MAX_SAFE_INTEGER;

/** The destinations whose messages can hold something of a customer's, or erase its media. */
const CARRIERS = ["usage", "audit", "reports", "inspections", "webhooks", "texts", "media"];

const PROGRESS = { customer: textColumn, part: textColumn, beforeSeq: numberColumn, dueMs: numberColumn };
const progressTable = new Table("erasures", PROGRESS);

const findDeleted = ({ db }: Scope, id: string) =>
  deletedCustomerTable.first(db, ["externalId", "erasure", "requestedMs", "finishedMs"], "WHERE id = ?", id);

function eraseBatch(
  scope: Scope,
  { customer: id, part, beforeSeq }: Omit<Row<typeof PROGRESS>, "dueMs">,
): void {
  const index = Math.max(
    0,
    PARTS.findIndex(([name]) => name === part),
  );
  const nextSeq = PARTS[index]?.[1](scope, id, beforeSeq);
  const nextPart = nextSeq === undefined ? PARTS[index + 1]?.[0] : part;
  if (nextPart !== undefined) {
    const progress = { customer: id, part: nextPart, beforeSeq: nextSeq ?? NEWEST_SEQ, dueMs: scope.nowMs };
    progressTable.replace(scope.db, progress);
    return;
  }
  progressTable.delete(scope.db, "WHERE customer = ?", id);
  const customer = { id, externalId: findDeleted(scope, id)?.externalId ?? id };
  scope.outbox.add("erasures", { type: "customer", customer, usageFromMs: 0 });
}

/** Takes one step of the erasure that has waited longest, so that a large customer holds up no other. */
export function continueErasures(scope: Scope): void {
  const progress = progressTable.first(
    scope.db,
    ["customer", "part", "beforeSeq"],
    "ORDER BY due_ms LIMIT 1",
  );
  if (progress) eraseBatch(scope, progress);
}

function requireCustomerIds(scope: Scope, reference: string): [string, ...string[]] {
  const [first, ...others] = findCustomerIds(scope, reference);
  if (first !== undefined) return [first, ...others];
  const message = `There is no customer ${reference.slice(0, 200)}. An erased one is known only by its \`id\`.`;
  throw new CapstanError("not_found", message);
}

function presentErasure(scope: Scope, customerId: string): CustomerErasure {
  const id = findDeleted(scope, customerId)?.erasure ?? customerId;
  const rows = deletedCustomerTable.all(
    scope.db,
    ["id", "requestedMs", "finishedMs"],
    "WHERE erasure = ?",
    id,
  );
  const finishedMs = Math.max(...rows.map((row) => row.finishedMs ?? Infinity));
  const status = rows.length === 0 ? "none" : finishedMs === Infinity ? "erasing" : "erased";
  return {
    id,
    object: "customer_erasure",
    status,
    customers: rows.map((row) => row.id),
    requested_at: isoTimeOrNull(rows.find((row) => row.id === id)?.requestedMs),
    finished_at: isoTimeOrNull(status === "erased" ? finishedMs : null),
  };
}

export const customerErasureOperations = {
  /**
   * Deletes the customers that a reference stands for, and starts their erasure. A repeat changes nothing. `logged` are
   * the deletions that the audit log has under that reference, since an earlier release kept no other record of some.
   */
  eraseCustomer(
    scope: Scope,
    caller: KeyHash,
    reference: string,
    logged: CustomerRef[] = [],
  ): CustomerErasure {
    const { db, nowMs } = scope;
    const { key } = authenticate(scope, caller);
    for (const customer of logged) recordDeletedCustomer(scope, customer);
    const ids = requireCustomerIds(scope, reference);
    const [first] = ids;
    if (findCustomer(scope, first)?.id === first) customerOperations.deleteCustomer(scope, caller, first);
    const erasure = findDeleted(scope, first)?.erasure ?? first;
    for (const id of ids) {
      const isNew = findDeleted(scope, id)?.requestedMs === null;
      deletedCustomerTable.update(db, { erasure, ...(isNew && { requestedMs: nowMs }) }, "WHERE id = ?", id);
      if (!isNew) continue;
      audit(scope, key.id, "customer.erased", id, {});
      const start = { customer: id, part: "jobs", beforeSeq: NEWEST_SEQ };
      if (id === first) eraseBatch(scope, start);
      else progressTable.insert(db, { ...start, dueMs: nowMs });
    }
    return presentErasure(scope, first);
  },

  getCustomerErasure(scope: Scope, caller: KeyHash, reference: string): CustomerErasure {
    authenticate(scope, caller);
    return presentErasure(scope, requireCustomerIds(scope, reference)[0]);
  },

  /** Tests whether a message from before `serial` is still unsent. It would put back what is erased at its destination. */
  hasUnsentBefore: ({ db }: Scope, serial: number): boolean =>
    CARRIERS.some((to) =>
      db.first("SELECT 1 FROM outbox WHERE destination = ? AND seq < ? LIMIT 1", to, serial),
    ),

  continueCustomerErasure(scope: Scope, message: ErasureMessage): void {
    scope.outbox.add("erasures", message);
  },

  finishCustomerErasure(scope: Scope, id: string): void {
    const finished = { externalId: null, finishedMs: scope.nowMs };
    deletedCustomerTable.update(scope.db, finished, "WHERE id = ? AND finished_ms IS NULL", id);
  },
};

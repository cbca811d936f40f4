import { type Dispute, MICROS_PER_CENT, type PageQuery, toUsd } from "@capstan/protocol";
import { jsonColumn, numberColumn, textColumn, withDefault } from "../../platform/durable/columns.ts";
import { Table } from "../../platform/durable/table.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import type { Clawback } from "../../platform/stripe/updates.ts";
import { isoTime } from "../../platform/time.ts";
import type { TopUpRecord } from "../payments/top-ups.ts";
import type { Scope } from "../scope.ts";

/** A refund, a dispute or an early fraud warning, with what the account has done about it. */
export interface ClawbackRecord extends Omit<Clawback, "funds"> {
  topUpId: string;
  /** The money that Stripe has given back to the payer, tax included. */
  withdrawnMicros: number;
  /** How many balance transactions are behind that, or -1 if it was not read from them. */
  movements: number;
  /** The part of `withdrawnMicros` that is in the ledger. None is, until the top-up has been credited. */
  postedMicros: number;
  /** The credit that cannot be spent because of it. */
  heldMicros: number;
  /** The earnings that the payment paid for are held until then. */
  holdsEarningsUntilMs: number;
  /** Whether the operator has ended its holds. */
  released: boolean;
  createdMs: number;
  /** When its stage or its money last changed. */
  changedMs: number;
}

/** In order: a clawback only moves down this list, unless a new balance transaction says otherwise. */
const STAGES: Record<Clawback["stage"], { status: Dispute["status"]; owed: boolean }> = {
  opened: { status: "open", owed: false },
  dropped: { status: "dropped", owed: false },
  withdrawn: { status: "open", owed: true },
  taken: { status: "lost", owed: true },
  prevented: { status: "prevented", owed: false },
  undone: { status: "won", owed: false },
};

/** An earlier release stored only the `Clawback`, and had always posted it. */
const clawbackTable = new Table("clawbacks", {
  seq: withDefault(numberColumn),
  id: textColumn,
  item: jsonColumn<Clawback | ClawbackRecord>(),
});

export const isOpen = ({ stage }: Pick<Clawback, "stage">): boolean => STAGES[stage].status === "open";

export const stageRank = ({ stage }: Pick<Clawback, "stage">): number => Object.keys(STAGES).indexOf(stage);

/** A refund's money follows from its stage. So did a dispute's, in an earlier release. */
export const readFunds = ({ funds, stage, amountMicros }: Clawback): NonNullable<Clawback["funds"]> =>
  funds ?? { withdrawnMicros: STAGES[stage].owed ? amountMicros : 0, movements: -1 };

export function toRecord({ funds, ...clawback }: Clawback, topUpId: string, nowMs: number): ClawbackRecord {
  return {
    ...clawback,
    ...readFunds({ ...clawback, funds }),
    topUpId,
    postedMicros: 0,
    heldMicros: 0,
    holdsEarningsUntilMs: 0,
    released: false,
    createdMs: nowMs,
    changedMs: nowMs,
  };
}

/** A record of an earlier release has an empty `topUpId`, until Stripe has been asked about it. */
function upgrade({ nowMs }: Scope, item: Clawback | ClawbackRecord): ClawbackRecord {
  if ("postedMicros" in item) return item;
  const record = toRecord({ ...item, funds: undefined }, "", nowMs);
  return { ...record, postedMicros: record.withdrawnMicros };
}

export function findClawback(scope: Scope, id: string): ClawbackRecord | undefined {
  const row = clawbackTable.first(scope.db, ["item"], "WHERE id = ?", id);
  return row && upgrade(scope, row.item);
}

export const listClawbacksOf = (scope: Scope, topUpId: string): ClawbackRecord[] =>
  clawbackTable
    .all(scope.db, ["item"], "WHERE item ->> 'topUpId' = ?", topUpId)
    .map(({ item }) => upgrade(scope, item));

export function saveClawback({ db }: Scope, item: ClawbackRecord): ClawbackRecord {
  clawbackTable.insert(db, { id: item.id, item }, "ON CONFLICT DO UPDATE SET item = excluded.item");
  return item;
}

export const readDisputePage = (scope: Scope, query: PageQuery): Page<ClawbackRecord> =>
  mapPage(clawbackTable.page(scope.db, ["item"], query, { "(item ->> 'kind' = 'Refund')": 0 }), ({ item }) =>
    upgrade(scope, item),
  );

/** Returns the tax within an amount that is given back of a top-up, in whole cents. */
export function taxWithin({ amountMicros, taxMicros = 0 }: TopUpRecord, returnedMicros: number): number {
  const share = taxMicros / (amountMicros + taxMicros);
  return Math.round((returnedMicros * share) / MICROS_PER_CENT) * MICROS_PER_CENT;
}

function toType({ kind, stage, movements }: ClawbackRecord): Dispute["type"] {
  if (kind === "Warning") return "fraud_warning";
  return ["opened", "dropped", "prevented"].includes(stage) && movements < 1 ? "inquiry" : "chargeback";
}

export const presentDispute = (scope: Scope, record: ClawbackRecord): Dispute => ({
  id: record.id,
  object: "dispute",
  organization_id: scope.organizationId,
  top_up_id: record.topUpId || null,
  type: toType(record),
  status: STAGES[record.stage].status,
  reason: record.reason ?? null,
  amount_usd: toUsd(record.amountMicros),
  held_usd: toUsd(record.heldMicros),
  returned_usd: toUsd(record.postedMicros),
  earnings_held_until: record.holdsEarningsUntilMs ? isoTime(record.holdsEarningsUntilMs) : null,
  released: record.released,
  created_at: isoTime(record.createdMs),
});

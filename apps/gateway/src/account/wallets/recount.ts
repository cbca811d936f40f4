// Reconciliation's check of an account's wallets. Each step reads one page, and jobs run in between. Entries are only
// ever appended, so a wallet's sum so far stays right, and it is compared in the step that adds the last entry.
import { nullable, numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { queryRows } from "../../platform/durable/table.ts";
import { EMPTY_POSITION, findNextWallet, type Position, readWallet } from "../access/wallet-store.ts";
import type { Scope } from "../scope.ts";
import { afterEntry, readCheckpoint, readEntriesAfter } from "./entries.ts";

const PAGE_ROWS = 1000;
/** A step makes a few queries for single rows, besides those of its page. */
const ROWS_PER_STEP = 3;
/** Once an account has this many problems, no more of its wallets' are listed. */
const MAX_PROBLEMS = 20;

/** The step that a check of the wallets takes next. */
export type WalletStep =
  | { check: "next_wallet"; afterCustomer: string }
  | { check: "entries"; customer: string; sum: Position }
  | { check: "held"; customer: string }
  | { check: "jobs"; afterCustomer: string; afterJobId: string };

export const FIRST_WALLET_STEP: WalletStep = { check: "next_wallet", afterCustomer: "" };

interface Outcome {
  next: WalletStep | null;
  rows: number;
  problems: string[];
}

const describe = ({ seq, availableMicros, heldMicros }: Position): string =>
  `${availableMicros} micro-dollars available and ${heldMicros} held after ${seq} entries`;

function startNextWallet(scope: Scope, afterCustomer: string): Outcome {
  const customer = findNextWallet(scope, afterCustomer);
  const next: WalletStep = customer
    ? { check: "entries", customer, sum: EMPTY_POSITION }
    : { check: "jobs", afterCustomer: "", afterJobId: "" };
  return { next, rows: 0, problems: [] };
}

function addEntries(scope: Scope, customer: string, sumSoFar: Position): Outcome {
  const checkpoint = readCheckpoint(scope, customer);
  const start = checkpoint.seq > sumSoFar.seq ? checkpoint : sumSoFar;
  const entries = readEntriesAfter(scope, customer, start.seq, PAGE_ROWS);
  const sum = entries.reduce(
    (position, { type, amountMicros }) => afterEntry(position, type, amountMicros),
    start,
  );
  const hasGap = sum.seq !== (entries.at(-1)?.seq ?? start.seq);
  const rows = entries.length;
  if (rows === PAGE_ROWS && !hasGap) return { next: { check: "entries", customer, sum }, rows, problems: [] };

  const [summed, running] = [describe(sum), describe(readWallet(scope, customer))];
  const problem = hasGap
    ? `The wallet of ${customer} lacks some of its entries.`
    : summed !== running && `The wallet of ${customer} has ${running}, but its entries add up to ${summed}.`;
  return { next: { check: "held", customer }, rows, problems: problem ? [problem] : [] };
}

/** The holds are read in one step, because they change. The queue's limit on a customer's jobs bounds them. */
function checkHeld(scope: Scope, customer: string): Outcome {
  const sql =
    "SELECT count(*) AS rows, coalesce(sum(amount_micros), 0) AS micros FROM wallet_holds WHERE customer = ?";
  const [{ rows, micros } = { rows: 0, micros: 0 }] = queryRows(
    scope.db,
    { rows: numberColumn, micros: numberColumn },
    sql,
    customer,
  );
  const { heldMicros } = readWallet(scope, customer);
  const problem = `The wallet of ${customer} holds ${heldMicros} micro-dollars, but its jobs need ${micros}.`;
  return {
    next: { check: "next_wallet", afterCustomer: customer },
    rows,
    problems: micros === heldMicros ? [] : [problem],
  };
}

const HOLDS_WITH_JOBS = `SELECT holds.customer, job_id, amount_micros,
    coalesce(job ->> '$.order.customerHoldMicros', job ->> '$.order.holdMicros') AS needed_micros
  FROM wallet_holds AS holds LEFT JOIN jobs ON jobs.id = job_id AND status IN ('queued', 'running')
  WHERE (holds.customer, job_id) > (?, ?) ORDER BY holds.customer, job_id LIMIT ${PAGE_ROWS}`;

function checkJobs({ db }: Scope, afterCustomer: string, afterJobId: string): Outcome {
  const shape = {
    customer: textColumn,
    jobId: textColumn,
    amountMicros: numberColumn,
    neededMicros: nullable(numberColumn),
  };
  const holds = queryRows(db, shape, HOLDS_WITH_JOBS, afterCustomer, afterJobId);
  const last = holds[PAGE_ROWS - 1];
  return {
    next: last ? { check: "jobs", afterCustomer: last.customer, afterJobId: last.jobId } : null,
    rows: 2 * holds.length,
    problems: holds
      .filter(({ amountMicros, neededMicros }) => amountMicros !== neededMicros)
      .map(
        ({ customer, jobId, amountMicros, neededMicros }) =>
          `The wallet of ${customer} holds ${amountMicros} micro-dollars for ${jobId}, which needs ${neededMicros ?? 0}.`,
      ),
  };
}

function takeStep(scope: Scope, step: WalletStep): Outcome {
  switch (step.check) {
    case "next_wallet":
      return startNextWallet(scope, step.afterCustomer);
    case "entries":
      return addEntries(scope, step.customer, step.sum);
    case "held":
      return checkHeld(scope, step.customer);
    case "jobs":
      return checkJobs(scope, step.afterCustomer, step.afterJobId);
  }
}

/** Takes one step, records its problems and the next step in `progress`, and returns how many rows it read. */
export function recountWallets(
  scope: Scope,
  step: WalletStep,
  progress: { walletStep: WalletStep | null; problems: string[] },
): number {
  const { next, rows, problems } = takeStep(scope, step);
  progress.walletStep = next;
  progress.problems.push(...problems.slice(0, Math.max(0, MAX_PROBLEMS - progress.problems.length)));
  return rows + ROWS_PER_STEP;
}

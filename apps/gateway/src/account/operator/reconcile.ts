import { type Book, CapstanError, type LedgerCheck, toUsd } from "@capstan/protocol";
import type { BoundOperations } from "../../platform/durable/operations.ts";
import type { Remote } from "../../platform/durable/rpc.ts";
import type { ArchiveAudit } from "../history/archive-reader.ts";
import type { HistoryApi } from "../history/history.ts";
import { type BookClass, sumBooks } from "../money/books.ts";
import { FLOW_TYPES, type Flows, type flowOperations } from "./flows.ts";
import type { AccountFacts, Recount, recountOperations } from "./recount.ts";

const ACCOUNTS_AT_ONCE = 20;
/** Each call is a subrequest, and wrangler.toml allows a request a million of those. The rest are for retries. */
const MAX_CALLS = 900_000;
/**
 * The wait between two pages, and between two batches of accounts. A local gateway runs on one thread, and reads no
 * request from the network while one call follows another without a wait.
 */
const PAUSE_MS = 5;
/** Of one account's damaged archive objects, this many are named and the rest are counted. */
const MAX_NAMED_OBJECTS = 10;

export type Auditable = Remote<
  Pick<BoundOperations<typeof flowOperations>, "readFlows"> &
    Pick<BoundOperations<typeof recountOperations>, "continueRecount"> &
    Pick<HistoryApi, "auditArchive">
>;

/** Returns an account's stub, for one call. */
type Call = () => Auditable;

export interface Audit extends Recount {
  facts: AccountFacts | undefined;
  entries: number;
  archiveObjects: number;
}

const pause = (): Promise<void> => new Promise((resolve) => setTimeout(resolve, PAUSE_MS));

async function readAllFlows(call: Call): Promise<Flows> {
  let reading = await call().readFlows(null);
  while (reading.next) {
    await pause();
    reading = await call().readFlows(reading);
  }
  return reading.flows;
}

async function auditArchive(call: Call): Promise<{ objects: number; problems: string[] }> {
  const problems: string[] = [];
  let [objects, damaged] = [0, 0];
  for (let afterSeq: number | null = 0; afterSeq !== null; ) {
    await pause();
    const page: ArchiveAudit = await call().auditArchive(afterSeq);
    problems.push(...page.problems.slice(0, MAX_NAMED_OBJECTS - problems.length));
    objects += page.objects;
    damaged += page.problems.length;
    afterSeq = page.next;
  }
  if (damaged > problems.length) problems.push(`In all, ${damaged} archive objects are missing or altered.`);
  return { objects, problems };
}

async function auditAccount(call: Call): Promise<Audit> {
  let progress = await call().continueRecount(null);
  while (progress.unconfirmed.length > 0) {
    await pause();
    progress = await call().continueRecount(progress);
  }
  const { balances, entries, problems, hasArchive, facts } = progress;
  const archive = hasArchive ? await auditArchive(call) : { objects: 0, problems: [] };
  return {
    balances,
    entries,
    facts,
    archiveObjects: archive.objects,
    problems: [...problems, ...archive.problems],
  };
}

const sum = (amounts: number[]): number => amounts.reduce((total, amount) => total + amount, 0);

/**
 * Checks every account's ledger, and checks that providers received what buyers sent.
 * An account is read in short calls, one after another, so that its jobs run in between.
 *
 * No snapshot spans accounts, so what providers received is read between two readings of what buyers sent.
 * It must be at least what was acknowledged at the first reading, and at most what was sent by the second.
 * When no money is moving, the two bounds are equal and the check is exact.
 */
export async function auditLedgers(
  ids: string[],
  findAccount: (id: string) => Auditable,
): Promise<{ check: LedgerCheck; audits: (Audit & { id: string })[] }> {
  let calls = 0;
  const caller = (id: string) => () => {
    if (++calls <= MAX_CALLS) return findAccount(id);
    const message = `Reconciliation needs over ${MAX_CALLS} calls to accounts, which is all that one request may make.`;
    throw new CapstanError("internal_error", message);
  };
  const readEach = async <Result>(read: (call: Call) => Promise<Result>): Promise<Result[]> => {
    const results: Result[] = [];
    for (let start = 0; start < ids.length; start += ACCOUNTS_AT_ONCE) {
      if (start > 0) await pause();
      const batch = ids.slice(start, start + ACCOUNTS_AT_ONCE);
      results.push(...(await Promise.all(batch.map((id) => read(caller(id))))));
    }
    return results;
  };

  const before = await readEach(readAllFlows);
  const recounts = await readEach(auditAccount);
  // Only the amounts sent are needed, which the first page has.
  const after = await readEach(async (call) => (await call().readFlows(null)).flows);

  const total = (book: Book) => sum(recounts.map((recount) => recount.balances[book]));
  const problems: LedgerCheck["problems"] = recounts.flatMap((recount, index) =>
    recount.problems.map((message) => ({ organization: ids[index] ?? null, message })),
  );
  const received = { sale: 0 - total("sales"), refund: total("reversals") };
  for (const type of FLOW_TYPES) {
    const acknowledgedMicros = sum(before.map((flows) => flows[type].acknowledgedMicros));
    const sentMicros = sum(after.map((flows) => flows[type].sentMicros));
    if (received[type] >= acknowledgedMicros && received[type] <= sentMicros) continue;
    const message =
      `Providers recorded ${received[type]} micro-dollars of ${type}s, but buyers recorded ${sentMicros}, ` +
      `of which ${acknowledgedMicros} had been delivered.`;
    problems.push({ organization: null, message });
  }

  const amount = (name: BookClass["total"]) =>
    toUsd(sum(recounts.map(({ balances }) => sumBooks(balances, (book) => book.total === name))));
  const check: LedgerCheck = {
    object: "reconciliation",
    balanced: problems.length === 0,
    organizations: ids.length,
    entries: sum(recounts.map(({ entries }) => entries)),
    archive_objects: sum(recounts.map(({ archiveObjects }) => archiveObjects)),
    credits_usd: 0 - amount("credits"),
    top_ups_usd: 0 - amount("top_ups"),
    available_usd: amount("available"),
    held_usd: amount("held"),
    earnings_usd: amount("earnings"),
    fees_usd: amount("fees"),
    returned_usd: amount("returned"),
    payouts_usd: amount("payouts"),
    manual_payouts_usd: toUsd(sum(recounts.map(({ balances }) => balances.paid_by_hand ?? 0))),
    transfers_in_flight_usd: amount("transfers_in_flight"),
    in_flight_usd: amount("in_flight"),
    problems,
  };
  return { check, audits: recounts.map((audit, index) => ({ ...audit, id: ids[index] ?? "" })) };
}

/** Checks the ledgers alone, without Stripe or the operator's own books. */
export const reconcile = async (
  ids: string[],
  findAccount: (id: string) => Auditable,
): Promise<LedgerCheck> => (await auditLedgers(ids, findAccount)).check;

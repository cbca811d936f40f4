// The rules for strikes, as pure functions of one provider's record.
import { DAY_MS } from "../../platform/time.ts";

export const STRIKES_TO_COOLDOWN = 3;
const FIRST_COOLDOWN_MS = 60_000;
const MAX_COOLDOWN_MS = 3600_000;
const STRIKE_LIFETIME_MS = DAY_MS;
const KEPT_STRIKES = 12;
const MAX_PROVEN_AGENTS = 1024;
/** Without this bound, providers that fail every job would excuse each other for ever. */
const PARDONS_BETWEEN_SUCCESSES = 10;
/** An agent counts as serving a buyer well for this long after it has completed a job for that buyer. */
const SERVED_LIFETIME_MS = DAY_MS;
/** The list of those buyers is refreshed only this often, so that most successes write nothing. */
const SERVED_STEP_MS = 3600_000;
const KEPT_SERVED = 3;

export type StrikeReason = "failed" | "rejected" | "unaccepted" | "released" | "overruled" | "overcounted";

/** One lease that ended badly through its agent's fault. Enough strikes start a cooldown. */
export interface Strike {
  agent: string;
  jobId: string;
  round: number;
  /** This is missing from a strike that an earlier release stored. */
  buyer?: string | undefined;
  /** The reason for the strike. */
  offence: StrikeReason;
  atMs: number;
}

export interface ProvenAgent {
  agent: string;
  strikes: Strike[];
  /** A few of the buyers for whom it has lately completed a job. */
  served?: { buyer: string; atMs: number }[];
}

/**
 * One provider's strikes since each agent's last success. An agent that has completed a job is `proven`, and
 * has its own count until it gets too many strikes. All other agents share the `unproven` count. So a new
 * agent id does not reset the count, and a broken machine does not stop its owner's working ones.
 */
export interface StrikeRecord {
  proven: ProvenAgent[];
  unproven: Strike[];
  /** How many strikes have been pardoned since the provider's last success. */
  pardons?: number;
}

export const NO_STRIKES: StrikeRecord = { proven: [], unproven: [] };

/** A period in which an agent gets no jobs from other organizations, or from one. The API calls it `benched`. */
export interface Cooldown {
  untilMs: number;
  strikes: Strike[];
}

function cooldownAfter(strikes: Strike[], nowMs: number): Cooldown | undefined {
  const last = strikes.at(-1);
  if (!last || strikes.length < STRIKES_TO_COOLDOWN) return undefined;
  const untilMs =
    last.atMs + Math.min(MAX_COOLDOWN_MS, FIRST_COOLDOWN_MS * 2 ** (strikes.length - STRIKES_TO_COOLDOWN));
  return untilMs > nowMs ? { untilMs, strikes } : undefined;
}

/** Finds the cooldown that keeps an agent from every other organization's jobs. */
export function findCooldown(record: StrikeRecord, agent: string, nowMs: number): Cooldown | undefined {
  const cooldown = cooldownAfter(record.unproven, nowMs);
  return cooldown && !record.proven.some((each) => each.agent === agent) ? cooldown : undefined;
}

/** Finds the cooldown that keeps an agent from the jobs of one buyer, whose jobs it keeps failing. */
export const findBuyerCooldown = (
  { strikes }: ProvenAgent,
  buyer: string | undefined,
  nowMs: number,
): Cooldown | undefined =>
  cooldownAfter(
    strikes.filter((strike) => strike.buyer === buyer),
    nowMs,
  );

/** Returns when the last of a provider's cooldowns ends, or 0 if it has none. */
export const benchedUntilMs = ({ proven, unproven }: StrikeRecord, nowMs: number): number =>
  Math.max(
    ...[unproven, ...proven.map(({ strikes }) => strikes)].map(
      (strikes) => cooldownAfter(strikes, nowMs)?.untilMs ?? 0,
    ),
  );

/** A hard job can exhaust or crash a runtime. It cannot make an agent ignore an offer, or send a bad output. */
const mayBeCausedByJob = ({ offence }: Strike): boolean => offence === "failed" || offence === "released";

/** Counts an agent's strikes. While it serves some other buyer well, those that one buyer may have caused count as one. */
function countStrikes({ strikes, served = [] }: ProvenAgent, nowMs: number): number {
  const servesOthers = served.some(
    ({ buyer, atMs }) => atMs + SERVED_LIFETIME_MS > nowMs && !strikes.some((each) => each.buyer === buyer),
  );
  if (!servesOthers) return strikes.length;
  return new Set(strikes.map((strike) => (mayBeCausedByJob(strike) && strike.buyer) || strike)).size;
}

/**
 * Tests whether two strikes count as one. An agent gets one strike for a job however often it fails it,
 * because the job itself may be the cause. Each offer that it does not accept counts separately.
 */
const isSameStrike = (a: Strike, b: Strike): boolean =>
  a.jobId === b.jobId && a.agent === b.agent && (b.offence !== "unaccepted" || a.round === b.round);

function mergeStrikes(earlier: Strike[], later: Strike[], nowMs: number): Strike[] {
  const added = later.filter((strike) => !earlier.some((existing) => isSameStrike(existing, strike)));
  return [...earlier, ...added].filter(({ atMs }) => atMs + STRIKE_LIFETIME_MS > nowMs).slice(-KEPT_STRIKES);
}

export function withStrike(record: StrikeRecord, strike: Strike): StrikeRecord {
  const { agent, buyer, atMs } = strike;
  // Jobs that were already under way when the cooldown began do not lengthen it.
  if (findCooldown(record, agent, atMs)) return record;
  const before = record.proven.find((each) => each.agent === agent);
  if (!before) return { ...record, unproven: mergeStrikes(record.unproven, [strike], atMs) };
  if (mayBeCausedByJob(strike) && findBuyerCooldown(before, buyer, atMs)) return record;

  const after = { ...before, strikes: mergeStrikes(before.strikes, [strike], atMs) };
  const others = record.proven.filter((each) => each !== before);
  return countStrikes(after, atMs) < STRIKES_TO_COOLDOWN
    ? { ...record, proven: [...others, after] }
    : { ...record, proven: others, unproven: mergeStrikes(record.unproven, after.strikes, atMs) };
}

/** Adds a buyer to those that an agent has served. Returns `served` itself if that is recent enough as it is. */
function withServed(served: ProvenAgent["served"], buyer: string | undefined, nowMs: number) {
  const recent = served?.filter(({ atMs }) => atMs + SERVED_STEP_MS > nowMs) ?? [];
  if (!buyer || recent.length >= KEPT_SERVED || recent.some((each) => each.buyer === buyer)) return served;
  const others = served?.filter((each) => each.buyer !== buyer) ?? [];
  return [...others, { buyer, atMs: nowMs }].slice(-KEPT_SERVED);
}

/** Marks an agent as proven and clears its strikes. Returns `record` itself if nothing changes. */
export function withSuccess(
  record: StrikeRecord,
  { agent, buyer, atMs }: Pick<Strike, "agent" | "buyer" | "atMs">,
): StrikeRecord {
  const before = record.proven.find((each) => each.agent === agent);
  const served = withServed(before?.served, buyer, atMs);
  if (before?.strikes.length === 0 && served === before.served && !record.pardons) return record;
  const proven = [...record.proven.filter((each) => each !== before), { agent, strikes: [], served }];
  return { proven: proven.slice(-MAX_PROVEN_AGENTS), unproven: before ? record.unproven : [] };
}

export function withoutStrikes(record: StrikeRecord, test: (strike: Strike) => boolean): StrikeRecord {
  const kept = (strikes: Strike[]) => strikes.filter((strike) => !test(strike));
  return {
    ...record,
    proven: record.proven.map((each) => ({ ...each, strikes: kept(each.strikes) })),
    unproven: kept(record.unproven),
  };
}

/** Removes the strikes that a job caused. Returns `record` itself if there are none, or no pardon is left. */
export function withPardon(record: StrikeRecord, jobId: string): StrikeRecord {
  const { proven, unproven, pardons = 0 } = record;
  const isPardoned = (strike: Strike) => strike.jobId === jobId && mayBeCausedByJob(strike);
  const hasStrike = unproven.some(isPardoned) || proven.some(({ strikes }) => strikes.some(isPardoned));
  if (!hasStrike || pardons >= PARDONS_BETWEEN_SUCCESSES) return record;
  return { ...withoutStrikes(record, isPardoned), pardons: pardons + 1 };
}

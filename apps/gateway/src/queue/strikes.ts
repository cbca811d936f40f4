import { DAY_MS } from "../policy/windows.ts";

const STRIKES_TO_BENCH = 3;
const FIRST_BENCH_MS = 60_000;
const MAX_BENCH_MS = 3600_000;
const STRIKE_LASTS_MS = DAY_MS;
const KEPT_STRIKES = 12;
const MAX_PROVEN_AGENTS = 1024;

export type Offence = "failed" | "unaccepted" | "released" | "overruled";

export interface Strike {
  agent: string;
  jobId: string;
  round: number;
  offence: Offence;
  atMs: number;
}

/**
 * One provider's strikes since each agent's last success. An agent that has completed a job is `proven` and
 * answers for itself. All others share one count, so a new agent id starts no new one, and a broken machine
 * does not stop its owner's good ones.
 */
export interface Sheet {
  proven: { agent: string; strikes: Strike[] }[];
  unproven: Strike[];
}

export const CLEAN_SHEET: Sheet = { proven: [], unproven: [] };

export interface Benching {
  untilMs: number;
  strikes: Strike[];
}

export function benchingOf({ proven, unproven }: Sheet, agent: string, nowMs: number): Benching | undefined {
  const last = unproven.at(-1);
  if (!last || unproven.length < STRIKES_TO_BENCH) return undefined;
  const untilMs =
    last.atMs + Math.min(MAX_BENCH_MS, FIRST_BENCH_MS * 2 ** (unproven.length - STRIKES_TO_BENCH));
  return untilMs > nowMs && !proven.some((each) => each.agent === agent)
    ? { untilMs, strikes: unproven }
    : undefined;
}

/** A job that fails however often it is tried may be the cause itself, so it counts once. */
const repeats = (a: Strike, b: Strike): boolean =>
  a.jobId === b.jobId && a.agent === b.agent && (b.offence !== "unaccepted" || a.round === b.round);

function joined(earlier: Strike[], later: Strike[], nowMs: number): Strike[] {
  const fresh = later.filter((strike) => !earlier.some((known) => repeats(known, strike)));
  return [...earlier, ...fresh].filter(({ atMs }) => atMs + STRIKE_LASTS_MS > nowMs).slice(-KEPT_STRIKES);
}

export function withStrike(sheet: Sheet, strike: Strike): Sheet {
  const { agent, atMs } = strike;
  // Jobs that were already under way when the bench began do not lengthen it.
  if (benchingOf(sheet, agent, atMs)) return sheet;
  const own = sheet.proven.find((each) => each.agent === agent);
  if (!own) return { ...sheet, unproven: joined(sheet.unproven, [strike], atMs) };

  const strikes = joined(own.strikes, [strike], atMs);
  const others = sheet.proven.filter((each) => each !== own);
  return strikes.length < STRIKES_TO_BENCH
    ? { ...sheet, proven: [...others, { agent, strikes }] }
    : { proven: others, unproven: joined(sheet.unproven, strikes, atMs) };
}

/** Returns `sheet` itself when there is nothing to write. */
export function withSuccess(sheet: Sheet, agent: string): Sheet {
  const own = sheet.proven.find((each) => each.agent === agent);
  if (own?.strikes.length === 0) return sheet;
  const proven = [...sheet.proven.filter((each) => each !== own), { agent, strikes: [] }];
  return { proven: proven.slice(-MAX_PROVEN_AGENTS), unproven: own ? sheet.unproven : [] };
}

export function withoutStrike(sheet: Sheet, jobId: string, round: number): Sheet {
  const kept = (strikes: Strike[]) => strikes.filter((each) => each.jobId !== jobId || each.round !== round);
  return {
    proven: sheet.proven.map(({ agent, strikes }) => ({ agent, strikes: kept(strikes) })),
    unproven: kept(sheet.unproven),
  };
}

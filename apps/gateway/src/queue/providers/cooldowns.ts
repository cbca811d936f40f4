import type { Restriction } from "@capstan/protocol";
import type { AgentRef } from "../../jobs/job.ts";
import { jsonColumn, textColumn } from "../../platform/durable/columns.ts";
import type { Database } from "../../platform/durable/database.ts";
import { Table } from "../../platform/durable/table.ts";
import { isoTime } from "../../platform/time.ts";
import type { AttemptRef } from "../messages.ts";
import {
  benchedUntilMs,
  findBuyerCooldown,
  findCooldown,
  NO_STRIKES,
  type ProvenAgent,
  STRIKES_TO_COOLDOWN,
  type StrikeReason,
  type StrikeRecord,
  withoutStrikes,
  withPardon,
  withStrike,
  withSuccess,
} from "./strikes.ts";

const STRIKE_DESCRIPTIONS: Record<StrikeReason, string> = {
  failed: "failed",
  rejected: "rejected as invalid output",
  overcounted: "reported with an impossible count of tokens",
  unaccepted: "taken and not accepted within 3 s",
  released: "handed back",
  overruled: "blamed on an input that another provider rendered",
};

/** This table holds each provider's `StrikeRecord`. */
const strikeTable = new Table("sheets", {
  provider: textColumn,
  record: { ...jsonColumn<StrikeRecord>(), name: "sheet" },
});

export interface ProviderStrikes {
  provider: string;
  record: StrikeRecord;
}

/**
 * Stores each provider's strikes, and keeps agents that fail repeatedly from other organizations' jobs for a
 * while.
 */
export class Cooldowns {
  readonly #db: Database;
  readonly #records = new Map<string, StrikeRecord>();
  /** Each provider's proven agents that have enough strikes to be benched for one buyer. Most have no entry. */
  readonly #failingAgents = new Map<string, ProvenAgent[]>();

  constructor(db: Database) {
    this.#db = db;
  }

  findRestriction({ provider, agent }: AgentRef, nowMs: number): Restriction | undefined {
    const cooldown = findCooldown(this.#readRecord(provider), agent, nowMs);
    if (!cooldown) return undefined;
    const counts = [...Map.groupBy(cooldown.strikes, ({ offence }) => offence)].map(
      ([offence, { length }]) => `${length} ${STRIKE_DESCRIPTIONS[offence]}`,
    );
    const until = isoTime(cooldown.untilMs);
    const message =
      `Benched until ${until}, after ${cooldown.strikes.length} jobs without a success: ${counts.join(", ")}. ` +
      "`capstan agent doctor` may show why. Another failure doubles the wait, under any agent id.";
    return { code: "benched", message, until };
  }

  /**
   * Tests whether an agent, though it serves others, gets none of this buyer's jobs for now. Call `findRestriction`
   * first, which loads the provider's record. This runs for every online slot, so it does not load it again.
   */
  isBenchedFor({ provider, agent }: AgentRef, buyer: string, nowMs: number): boolean {
    if (this.#failingAgents.size === 0) return false;
    const failing = this.#failingAgents.get(provider)?.find((each) => each.agent === agent);
    return failing !== undefined && findBuyerCooldown(failing, buyer, nowMs) !== undefined;
  }

  addSuccess({ holder: { provider, agent }, buyer }: AttemptRef, atMs: number): void {
    this.#change(provider, (record) => withSuccess(record, { agent, buyer, atMs }));
  }

  addStrike({ jobId, round, holder, buyer }: AttemptRef, offence: StrikeReason, atMs: number): void {
    const strike = { agent: holder.agent, jobId, round, buyer, offence, atMs };
    this.#change(holder.provider, (record) => withStrike(record, strike));
  }

  removeStrike({ jobId, round, holder }: AttemptRef): void {
    this.#change(holder.provider, (record) =>
      withoutStrikes(record, (strike) => strike.jobId === jobId && strike.round === round),
    );
  }

  pardon({ jobId, holder }: AttemptRef): void {
    this.#change(holder.provider, (record) => withPardon(record, jobId));
  }

  forget(provider: string): void {
    this.#change(provider, () => NO_STRIKES);
  }

  clear(): void {
    strikeTable.delete(this.#db);
    this.reload();
  }

  listAfter(provider: string, count: number): ProviderStrikes[] {
    const clause = "WHERE provider > ? ORDER BY provider LIMIT ?";
    return strikeTable.all(this.#db, ["provider", "record"], clause, provider, count);
  }

  /** Takes a provider's record from another queue. With `keepsOwn`, a record that is here gives way only to a longer cooldown. */
  adopt({ provider, record }: ProviderStrikes, keepsOwn: boolean, nowMs: number): void {
    this.#change(provider, (own) =>
      keepsOwn && own !== NO_STRIKES && benchedUntilMs(own, nowMs) >= benchedUntilMs(record, nowMs)
        ? own
        : record,
    );
  }

  /** Drops what is held in memory, after a transaction has been rolled back. */
  reload(): void {
    this.#records.clear();
    this.#failingAgents.clear();
  }

  #change(provider: string, change: (record: StrikeRecord) => StrikeRecord): void {
    const before = this.#readRecord(provider);
    const after = change(before);
    if (after === before) return;
    this.#cache(provider, after);
    strikeTable.replace(this.#db, { provider, record: after });
  }

  #readRecord(provider: string): StrikeRecord {
    const cached = this.#records.get(provider);
    if (cached) return cached;
    const record =
      strikeTable.first(this.#db, ["record"], "WHERE provider = ?", provider)?.record ?? NO_STRIKES;
    this.#cache(provider, record);
    return record;
  }

  #cache(provider: string, record: StrikeRecord): void {
    this.#records.set(provider, record);
    const failing = record.proven.filter(({ strikes }) => strikes.length >= STRIKES_TO_COOLDOWN);
    if (failing.length > 0) this.#failingAgents.set(provider, failing);
    else this.#failingAgents.delete(provider);
  }
}

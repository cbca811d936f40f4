import type { Restriction } from "@capstan/protocol";
import type { Database } from "../objects/database.ts";
import { isoTime } from "../present/time.ts";
import {
  benchingOf,
  CLEAN_SHEET,
  type Offence,
  type Sheet,
  withoutStrike,
  withStrike,
  withSuccess,
} from "./strikes.ts";
import type { AgentRef, Conduct, Holding } from "./ticket.ts";

const OFFENCES: Record<Offence, string> = {
  failed: "failed",
  unaccepted: "taken and not accepted within 3 s",
  released: "handed back",
  overruled: "blamed on an input that another provider rendered",
};

/** Keeps agents that keep failing away from other people's jobs for a while. */
export class Bench {
  readonly #db: Database;
  readonly #sheets = new Map<string, Sheet>();

  constructor(db: Database) {
    this.#db = db;
  }

  restrictionOf({ provider, agent }: AgentRef, nowMs: number): Restriction | undefined {
    const benching = benchingOf(this.#sheetOf(provider), agent, nowMs);
    if (!benching) return undefined;
    const counts = [...Map.groupBy(benching.strikes, ({ offence }) => offence)].map(
      ([offence, { length }]) => `${length} ${OFFENCES[offence]}`,
    );
    const until = isoTime(benching.untilMs);
    const message =
      `Benched until ${until}, after ${benching.strikes.length} jobs without a success: ${counts.join(", ")}. ` +
      "`capstan agent doctor` may show why. Another failure doubles the wait, under any agent id.";
    return { code: "benched", message, until };
  }

  note({ jobId, round, holder }: Holding, verdict: Conduct["verdict"] | "overruled", atMs: number): void {
    const { provider, agent } = holder;
    if (verdict === "excused" || verdict === "input_fault") return;
    this.#change(provider, (sheet) =>
      verdict === "completed"
        ? withSuccess(sheet, agent)
        : withStrike(sheet, { agent, jobId, round, offence: verdict, atMs }),
    );
  }

  pardon({ jobId, round, holder }: Holding): void {
    this.#change(holder.provider, (sheet) => withoutStrike(sheet, jobId, round));
  }

  #change(provider: string, change: (sheet: Sheet) => Sheet): void {
    const before = this.#sheetOf(provider);
    const after = change(before);
    if (after === before) return;
    this.#sheets.set(provider, after);
    this.#db.run("INSERT OR REPLACE INTO sheets VALUES (?, ?)", provider, JSON.stringify(after));
  }

  #sheetOf(provider: string): Sheet {
    const known = this.#sheets.get(provider);
    if (known) return known;
    const row = this.#db.first<{ sheet: string }>("SELECT sheet FROM sheets WHERE provider = ?", provider);
    const sheet: Sheet = row ? JSON.parse(row.sheet) : CLEAN_SHEET;
    this.#sheets.set(provider, sheet);
    return sheet;
  }
}

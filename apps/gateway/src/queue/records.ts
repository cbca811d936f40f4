import { modelNamed } from "@capstan/catalog";
import type { Database } from "../objects/database.ts";
import { type Sample, type Speed, type Summary, summarize } from "./figures.ts";
import type { Conduct, Holding } from "./ticket.ts";

const KEPT_SAMPLES = 50;
/** Stands for every provider together. */
const MARKET = "";

const NO_RECORD = summarize([]);

interface Row {
  samples: Sample[];
  summary: Summary;
}

export interface Tally {
  model: string;
  verdict: string;
  count: number;
}

const attemptOf = ({ jobId, round }: Holding): string => `${jobId}/${round}`;

/** Jobs run for oneself earn no reputation. They are timed apart, for their owner's ETAs alone. */
const ownRecord = (provider: string): string => `${provider}/own`;

/** The latest attempts of each provider at each model, as the gateway saw them. */
export class Records {
  readonly #db: Database;
  readonly #bySubject = new Map<string, Map<string, Row>>();

  constructor(db: Database) {
    this.#db = db;
  }

  of(provider: string, model: string): Summary {
    return this.#rowsOf(provider).get(model)?.summary ?? NO_RECORD;
  }

  models(): Iterable<string> {
    return this.#rowsOf(MARKET).keys();
  }

  ofModel(model: string): Summary {
    return this.of(MARKET, model);
  }

  ofProvider(provider: string): Summary {
    const rows = [...this.#rowsOf(provider).values()];
    const doubted = rows.some(({ summary }) => summary.doubted);
    return { ...summarize(rows.flatMap(({ samples }) => samples)), doubted };
  }

  /** The market's speed stands in for a provider that has not been timed, and the catalog's guess for the market's. */
  speedOf(provider: string, model: string): Speed {
    const measured =
      this.of(provider, model).speed ??
      this.of(ownRecord(provider), model).speed ??
      this.ofModel(model).speed;
    if (measured) return measured;
    const { secondsPerUnit, quantity } = modelNamed(model).typical;
    return { unitMs: secondsPerUnit * 1000, jobMs: secondsPerUnit * 1000 * quantity };
  }

  /** Every lease that has ever ended, by model and verdict. */
  tallies(): Tally[] {
    return this.#db.all("SELECT model, verdict, count FROM tallies");
  }

  add(holding: Holding, own: boolean, conduct: Conduct): void {
    const { model, holder } = holding;
    const sql = "INSERT INTO tallies VALUES (?, ?, 1) ON CONFLICT DO UPDATE SET count = count + 1";
    this.#db.run(sql, model, conduct.verdict);

    const { verdict } = conduct;
    const attempt = attemptOf(holding);
    const append = (subjects: string[], sample: Sample) =>
      this.#change(subjects, model, (samples) => [...samples, sample].slice(-KEPT_SAMPLES));
    if (verdict === "completed")
      append(own ? [ownRecord(holder.provider)] : [holder.provider, MARKET], { attempt, ...conduct });
    else if (!own && (verdict === "failed" || verdict === "input_fault"))
      append([holder.provider, MARKET], { attempt, verdict });
  }

  /** Forgets the failure of an attempt that turned out to be alive. */
  pardon(holding: Holding): void {
    this.#change([holding.holder.provider, MARKET], holding.model, (samples) =>
      samples.filter(({ attempt, verdict }) => attempt !== attemptOf(holding) || verdict !== "failed"),
    );
  }

  overrule(holding: Holding): void {
    const attempt = attemptOf(holding);
    this.#change([holding.holder.provider, MARKET], holding.model, (samples) =>
      samples.map((sample) => (sample.attempt === attempt ? { attempt, verdict: "overruled" } : sample)),
    );
  }

  #change(subjects: string[], model: string, change: (samples: Sample[]) => Sample[]): void {
    for (const subject of subjects) {
      const rows = this.#rowsOf(subject);
      const samples = change(rows.get(model)?.samples ?? []);
      rows.set(model, { samples, summary: summarize(samples) });
      this.#db.run(
        "INSERT OR REPLACE INTO records VALUES (?, ?, ?)",
        subject,
        model,
        JSON.stringify(samples),
      );
    }
  }

  #rowsOf(subject: string): Map<string, Row> {
    const known = this.#bySubject.get(subject);
    if (known) return known;
    const rows = new Map<string, Row>();
    const sql = "SELECT model, samples FROM records WHERE subject = ?";
    for (const row of this.#db.all<{ model: string; samples: string }>(sql, subject)) {
      const samples: Sample[] = JSON.parse(row.samples);
      rows.set(row.model, { samples, summary: summarize(samples) });
    }
    this.#bySubject.set(subject, rows);
    return rows;
  }
}

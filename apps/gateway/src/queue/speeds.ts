import { findModel } from "@capstan/catalog";
import type { Database } from "../objects/database.ts";
import type { Timing } from "./ticket.ts";

/** The weight of the newest job in a moving average. */
const SMOOTHING = 0.2;

export interface Speed {
  unitMs: number;
  jobMs: number;
}

const measured = (db: Database, model: string) =>
  db.first<Speed>("SELECT unit_ms AS unitMs, job_ms AS jobMs FROM speeds WHERE model = ?", model);

/** The catalog's guess stands in until one of the model's jobs has completed. */
export function speedOf(db: Database, model: string): Speed {
  const { typicalSecondsPerUnit, duration } = findModel(model);
  const unitMs = typicalSecondsPerUnit * 1000;
  return measured(db, model) ?? { unitMs, jobMs: unitMs * duration.default };
}

export function recordTiming(db: Database, { model, quantity, runMs }: Timing): void {
  // Time and work are averaged apart and then divided, so a tiny job's overhead cannot inflate the rate.
  const last = measured(db, model);
  const blend = (before: number, now: number) => before + SMOOTHING * (now - before);
  const jobMs = Math.max(1, last ? blend(last.jobMs, runMs) : runMs);
  const jobQuantity = last ? blend(last.jobMs / last.unitMs, quantity) : quantity;
  db.run("INSERT OR REPLACE INTO speeds VALUES (?, ?, ?)", model, jobMs / jobQuantity, jobMs);
}

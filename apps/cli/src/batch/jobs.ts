import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import type { GenerationParams, Routing } from "@capstan/sdk";
import { type Fields, isFields } from "../input/fields.ts";
import { forEachFile, locateMedia } from "../input/media.ts";
import { requestFor } from "../input/request.ts";
import { messageOf } from "../output.ts";
import type { Problem, Row } from "./row.ts";

export const MAX_JOBS = 100_000;
const SLUG_CHARACTERS = 40;

export interface Job {
  /** Comes from what the job asks for, so it is the same when rows are moved or the file is saved another way. */
  key: string;
  /** For its files, without an extension. */
  name: string;
  line: number;
  model: string;
  /** With local media as absolute paths. */
  fields: Fields;
  metadata: Fields;
  routing: Routing;
}

export interface Sweep {
  /** For rows that name none. So are the seeds. */
  models: string[];
  seeds: number[];
  defaults: Fields;
  routing: Routing;
  /** That paths in the rows are relative to. */
  folder: string;
}

const sorted = (_: string, value: unknown): unknown =>
  isFields(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;

const sha256 = (text: string): string => createHash("sha256").update(text).digest("hex");

async function digestOf(path: string): Promise<string> {
  const hash = createHash("sha256");
  await pipeline(createReadStream(path), hash);
  return hash.digest("hex");
}

const slugOf = (prompt: unknown): string =>
  String(prompt ?? "")
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .slice(0, SLUG_CHARACTERS)
    .replace(/^-|-$/g, "");

function variantsOf(
  { model, fields }: Row,
  { models, seeds, defaults }: Sweep,
): { model: string; seed?: unknown }[] {
  if (model === undefined && models.length === 0)
    throw new Error("It has no model. Add --model, or a `model` column.");
  const ownSeeds = "seed" in fields || seeds.length === 0 ? [fields.seed ?? defaults.seed] : seeds;
  return (model === undefined ? models : [model]).flatMap((each) =>
    ownSeeds.map((seed) => ({ model: each.toLowerCase(), seed })),
  );
}

/** Rows times models times seeds. */
export async function jobsOf(rows: Row[], sweep: Sweep): Promise<{ jobs: Job[]; problems: Problem[] }> {
  const [jobs, problems]: [Job[], Problem[]] = [[], []];
  const withDigests = forEachFile(digestOf);
  const repeats = new Map<string, number>();
  for (const row of rows) {
    const { line, metadata } = row;
    try {
      const given = { ...sweep.defaults, ...(await locateMedia(row.fields, sweep.folder)) };
      for (const { model, seed } of variantsOf(row, sweep)) {
        const fields = { ...given, ...(seed !== undefined && { seed }) };
        const asked = sha256(JSON.stringify([model, await withDigests(fields)], sorted));
        repeats.set(asked, (repeats.get(asked) ?? 0) + 1);
        const key = sha256(`${asked} ${repeats.get(asked)}`).slice(0, 32);
        const name = [String(jobs.length + 1).padStart(4, "0"), slugOf(given.prompt), key.slice(0, 6)]
          .filter(Boolean)
          .join("-");
        jobs.push({
          key,
          name,
          line,
          model,
          fields,
          metadata,
          routing: { ...sweep.routing, ...row.routing },
        });
      }
    } catch (error) {
      problems.push({ line, message: messageOf(error) });
    }
    if (jobs.length > MAX_JOBS)
      throw new Error(`A batch can have ${MAX_JOBS} jobs. Split the file, or sweep fewer seeds.`);
  }
  return { jobs, problems };
}

export type Upload = (fields: Fields) => Promise<Fields>;

export async function requestOf(
  { model, fields, metadata, routing }: Job,
  upload: Upload,
): Promise<GenerationParams> {
  return { ...requestFor(model, await upload(fields)), metadata, routing };
}

import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import type { GenerationParams, Routing } from "@capstan/sdk";
import { isFields } from "../input/fields.ts";
import { createFileMapper, resolveMediaPaths } from "../input/media.ts";
import { buildRequest } from "../input/request.ts";
import type { Fields } from "../kinds/kind.ts";
import { type Cell, describeRowError, type Problem, type Row } from "./read/row.ts";

export const MAX_JOBS = 100_000;
const SLUG_CHARACTERS = 40;

export interface Job {
  /**
   * A hash of what the job asks for. It stays the same when rows are reordered or the file is saved in
   * another format.
   */
  key: string;
  /** These are set on a re-rolled job: the key of its first take, and the number of this one. */
  firstKey?: string;
  take?: number;
  /** The name of the job's output files, without an extension. */
  name: string;
  line: number;
  cells: Cell[];
  model: string;
  /** The job's inputs, in which local media files have absolute paths. */
  fields: Fields;
  metadata: Fields;
  routing: Routing;
}

export interface Sweep {
  /** The models for rows that name no model. `seeds` likewise applies to rows that name no seed. */
  models: string[];
  seeds: number[];
  defaults: Fields;
  routing: Routing;
  /** The folder that paths in the rows are relative to. */
  folder: string;
}

const sortKeys = (_: string, value: unknown): unknown =>
  isFields(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;

const sha256 = (text: string): string => createHash("sha256").update(text).digest("hex");

async function hashFile(path: string): Promise<string> {
  const hash = createHash("sha256");
  await pipeline(createReadStream(path), hash);
  return hash.digest("hex");
}

const toSlug = (prompt: unknown): string =>
  String(prompt ?? "")
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .slice(0, SLUG_CHARACTERS)
    .replace(/^-|-$/g, "");

function listVariants(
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

/** Makes one job for each combination of a row, a model and a seed. */
export async function expandRows(rows: Row[], sweep: Sweep): Promise<{ jobs: Job[]; problems: Problem[] }> {
  const [jobs, problems]: [Job[], Problem[]] = [[], []];
  const withDigests = createFileMapper(hashFile);
  const repeats = new Map<string, number>();
  for (const row of rows) {
    const { line, cells, metadata } = row;
    try {
      const given = { ...sweep.defaults, ...(await resolveMediaPaths(row.fields, sweep.folder)) };
      for (const { model, seed } of listVariants(row, sweep)) {
        const fields = { ...given, ...(seed !== undefined && { seed }) };
        const asked = sha256(JSON.stringify([model, await withDigests(fields)], sortKeys));
        repeats.set(asked, (repeats.get(asked) ?? 0) + 1);
        const key = sha256(`${asked} ${repeats.get(asked)}`).slice(0, 32);
        const name = [String(jobs.length + 1).padStart(4, "0"), toSlug(given.prompt), key.slice(0, 6)]
          .filter(Boolean)
          .join("-");
        jobs.push({
          key,
          name,
          line,
          cells,
          model,
          fields,
          metadata,
          routing: { ...sweep.routing, ...row.routing },
        });
      }
    } catch (error) {
      problems.push({ line, message: describeRowError(cells, error) });
    }
    if (jobs.length > MAX_JOBS)
      throw new Error(`A batch can have ${MAX_JOBS} jobs. Split the file, or sweep fewer seeds.`);
  }
  return { jobs, problems };
}

export type Upload = (fields: Fields) => Promise<Fields>;

export async function buildJobRequest(
  { model, fields, metadata, routing }: Job,
  upload: Upload,
): Promise<GenerationParams> {
  return { ...buildRequest(model, await upload(fields)), metadata, routing };
}

import {
  appendFileSync,
  globSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parse } from "csv-parse/sync";
import { expect, onTestFinished, test } from "vitest";
import { expandRows } from "../jobs.ts";
import { Columns } from "../read/columns.ts";
import { parseEntry, type Row } from "../read/row.ts";
import { planRerolls } from "../reroll.ts";
import { toOriginalName } from "./choose.ts";
import { toFileName } from "./file-names.ts";
import { JOURNAL, Journal } from "./journal.ts";
import { writeManifest } from "./manifest.ts";
import { nameJobs } from "./names.ts";
import { isSaved, OutputFolder, planMoves } from "./outputs.ts";

type Cells = Record<string, unknown>;

async function toJobs(rows: Cells[], sweep = {}) {
  const entries = rows.map((cells, index) => parseEntry(index + 2, Object.entries(cells), new Columns({})));
  const plain = { models: ["capstan/test-video"], seeds: [], defaults: {}, routing: {}, folder: "." };
  return (await expandRows(entries as Row[], { ...plain, ...sweep })).jobs;
}

/** An output folder in which each job that is bought saves its own prompt as its video. */
function setUp() {
  const folder = mkdtempSync(join(tmpdir(), "capstan-folder-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const read = (file: string) => readFileSync(join(folder, file), "utf8");
  /** Returns the prompts that were bought. The run crashes once it has saved `crashAfter` jobs. */
  async function run(rows: Cells[], { source = "shots", reroll = [], crashAfter = Infinity } = {}) {
    const journal = new Journal(folder);
    const rerolls = planRerolls(journal, await toJobs(rows), reroll);
    const { jobs } = nameJobs(rerolls.jobs, undefined);
    const moves = planMoves(journal, jobs, source);
    const outputs = new OutputFolder(folder, journal);
    journal.recordTakes(rerolls.started);
    outputs.applyMoves(moves);
    const bought = [];
    for (const { key, name, model, fields } of jobs.filter(({ key }) => !journal.get(key))) {
      if (bought.length === crashAfter) return bought;
      journal.begin(key, { name, source }, { model, input: { prompt: String(fields.prompt) } });
      const { files } = journal.record(key, { id: "gen_1", files: outputs.reserveOutputs(name, [".mp4"]) });
      writeFileSync(join(folder, files[0]), String(fields.prompt));
      bought.push(fields.prompt);
    }
    writeManifest(outputs, journal, jobs, new Map(), []);
    rerolls.finish((key) => isSaved(folder, journal.get(key)));
    return bought;
  }
  const videos = () =>
    Object.fromEntries(globSync("**/*.mp4", { cwd: folder }).map((file) => [file, read(file)]));
  return { folder, run, read, videos };
}

const named = (names: Record<string, string>) =>
  Object.entries(names).map(([prompt, filename]) => ({ prompt, filename }));

test.each([
  ["Hero shot v1.2", "Hero shot v1.2"],
  ["hero.MOV", "hero"],
  ["../../etc/passwd", "etc-passwd"],
  ["C:\\Users\\me\\a.mp4", "C-Users-me-a"],
  ["~/.profile", "profile"],
  ["--force", "force"],
  ['why? "16:9" ', "why- -16-9"],
  ["end. ", "end"],
  ["nul", "_nul"],
  ["COM1.take", "_COM1.take"],
  ["a\u0000b\n\u202ec", "a b c"],
  ["Cafe\u0301", "Café"],
  ["海".repeat(100), "海".repeat(40)],
  ["..", ""],
])("the cell %j names the file %j", (cell, name) => {
  expect(toFileName(cell)).toBe(name);
});

test("names that would be one file on macOS or Windows are numbered, and a path or an error is reported", async () => {
  const rows = named({ a: "Café", b: "CAFE\u0301.mp4", c: "café (2)", d: "x/y", e: "#REF!", f: "" });
  const { jobs, warnings } = nameJobs(await toJobs(rows), undefined);
  expect(jobs.map(({ name }) => name.replace(/-[0-9a-f]{6}$/, ""))).toEqual([
    "Café",
    "CAFÉ (3)",
    "café (2)",
    "x-y",
    "0005-e",
    "0006-f",
  ]);
  expect(warnings.map(({ line }) => line).sort()).toEqual([3, 5, 6]);
});

test("the jobs of one row are told apart by model and seed, and a column with no values is refused", async () => {
  const jobs = await toJobs([{ prompt: "a", Shot: "1A" }], { models: ["x/one", "x/two"], seeds: [1, 2] });
  expect(nameJobs(jobs, "shot").jobs.map(({ name }) => name)).toEqual([
    "1A-one-seed1",
    "1A-one-seed2",
    "1A-two-seed1",
    "1A-two-seed2",
  ]);
  expect(() => nameJobs(jobs, "Shoot")).toThrow('no row has a value under "Shoot"');
});

test.each(["shots (1).csv", "in/shots(2) (1).xlsx", "shots - Copy.csv", "shots copy 2.csv"])(
  "%s is a copy of shots",
  (file) => expect(toOriginalName(file)).toBe("shots"),
);

test("rows swap names for nothing, an edited row's take is moved, and undoing the edit brings it back", async () => {
  const { run, videos } = setUp();
  await run(named({ a: "one", b: "two", c: "three" }));
  expect(await run(named({ a: "two", b: "ONE", d: "three" }))).toEqual(["d"]);
  expect(videos()).toEqual({ "two.mp4": "a", "ONE.mp4": "b", "three.mp4": "d", "superseded/three.mp4": "c" });
  expect(await run(named({ a: "two", b: "ONE", c: "three" }))).toEqual([]);
  expect(videos()).toMatchObject({ "three.mp4": "c", "superseded/three (2).mp4": "d" });
});

test("the user's own files and another file's outputs stay as they are", async () => {
  const { folder, run, read, videos } = setUp();
  for (const file of ["HERO.mp4", "manifest.csv"]) writeFileSync(join(folder, file), "mine");
  await run(named({ a: "hero" }));
  await run(named({ b: "hero" }), { source: "other" });
  await run(named({ a: "hero" }));
  expect(videos()).toEqual({ "HERO.mp4": "mine", "hero (2).mp4": "a", "hero (3).mp4": "b" });
  expect([read("manifest.csv"), read("manifest (2).csv")]).toEqual([
    "mine",
    expect.stringContaining("hero (2)"),
  ]);
});

test.each([true, false])(
  "a move that a crash interrupted is finished (the file had moved: %s)",
  async (moved) => {
    const { folder, run, videos } = setUp();
    await run(named({ a: "old" }));
    const journal = new Journal(folder);
    journal.record(journal.list()[0][0], { movingTo: ["new.mp4"] });
    if (moved) renameSync(join(folder, "old.mp4"), join(folder, "new.mp4"));
    await run(named({ a: "new", b: "old" }));
    await run(named({ a: "new", b: "old" }));
    expect(videos()).toEqual({ "new.mp4": "a", "old.mp4": "b" });
  },
);

test("a journal cannot have a file outside its folder moved", () => {
  const { folder } = setUp();
  appendFileSync(join(folder, JOURNAL), JSON.stringify({ job: "a", files: ["../secret"] }));
  expect(() => new Journal(folder)).toThrow("outside its folder");
});

test("a folder from the first release is not bought again, and an inserted row leaves each number once", async () => {
  const { folder, run, videos } = setUp();
  const job = "e5d2a3c2d3be41315308add0607118a2";
  const input = { duration: 1, size: "128x64", prompt: "A kite", seed: 7 };
  const lines = [
    { token: "t", name: "0001-a-kite-e5d2a3", sentMs: 1, request: { model: "capstan/test-video", input } },
    { id: "gen_8kqj0d0hey28g03v347q" },
    { files: ["0001-a-kite-e5d2a3.mp4"], costUsd: 0.000178, seed: 7 },
  ];
  writeFileSync(
    join(folder, JOURNAL),
    lines.map((line) => `\n${JSON.stringify({ format: 1, job, ...line })}`).join(""),
  );
  writeFileSync(join(folder, "0001-a-kite-e5d2a3.mp4"), "released");
  expect(await run([{ prompt: "new" }, input])).toEqual(["new"]);
  expect(Object.entries(videos()).sort()).toEqual([
    [expect.stringMatching(/^0001-new-/), "new"],
    ["0002-a-kite-e5d2a3.mp4", "released"],
  ]);
});

test("a re-roll of two rows that crashed between them buys only the second, and a later one buys again", async () => {
  const { run, videos } = setUp();
  const rows = named({ a: "one", b: "two", c: "2" });
  await run(rows);
  const reroll = ["line2", "out/TWO.mp4"];
  expect(await run(rows, { reroll, crashAfter: 1 })).toEqual(["a"]);
  expect(await run(rows, { reroll })).toEqual(["b"]);
  expect(await run(rows)).toEqual([]);
  expect(await run(rows, { reroll: ["one"] })).toEqual(["a"]);
  expect(Object.keys(videos())).toHaveLength(6);
  await expect(run(rows, { reroll: ["2"] })).rejects.toThrow("could be a line or an output's name");
  await expect(run(rows, { reroll: ["9"] })).rejects.toThrow("no job is on such a line");
});

test("the manifest's CSV has no cell that a spreadsheet would run", async () => {
  const { run, read } = setUp();
  await run([{ prompt: '=HYPERLINK("x");1', notes: "@Größe", filename: "+a" }]);
  expect(read("manifest.csv")[0]).toBe("\ufeff");
  expect(parse(read("manifest.csv"), { bom: true, columns: true })).toMatchObject([
    { line: "2", files: "'+a.mp4", prompt: `'=HYPERLINK("x");1`, "metadata.notes": "'@Größe" },
  ]);
});

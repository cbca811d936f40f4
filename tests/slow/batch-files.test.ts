import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { setUpBatch } from "../support/buying/batch.ts";
import { MODEL } from "../support/market.ts";
import { makeImage } from "../support/media/video.ts";
import { useMarket } from "../support/suite.ts";

const market = useMarket();

const CHAT = "Sure! Here are 2 prompts:\n\n1. **Kite** – “a kite”\n2. **Boat** – “a boat”\n";

test("the gateway's refusal of a cell names its line, heading and value", async () => {
  const { write, batch } = await setUpBatch(market);
  write(
    "shots.csv",
    "Action,Length (s),Aspect Ratio\na,0:00:01,4:09:00 PM\nb,long,\n,1,\n#REF!,1,\nc,1,wide",
  );
  const { code, stderr } = await batch(
    "shots.csv",
    "--column",
    "Action=prompt",
    "--column",
    "Length=duration",
  );
  expect([code, ...stderr.split("\n").filter((line) => line.startsWith("error: line"))]).toEqual([
    1,
    'error: line 3: `Length (s)` is "long". It must be a number.',
    "error: line 4: `Action` is empty. It is required.",
    expect.stringContaining('error: line 5: `Action` is "#REF!". That is a spreadsheet\'s error.'),
    'error: line 6: `Aspect Ratio` is "wide". It must be W:H, such as 16:9.',
  ]);
});

test("a workbook resumes the batch that its CSV began, and pays for nothing again", async () => {
  const { batch, charges, manifest } = await setUpBatch(market);
  for (const extension of ["csv", "xlsx"]) {
    const path = join(import.meta.dirname, `../fixtures/workbooks/libreoffice.${extension}`);
    expect((await batch(path, "--skip-invalid", "--dry-run")).stdout).toContain(
      extension === "csv" ? "5 jobs" : "0 jobs",
    );
    if (extension === "csv") await batch(path, "--skip-invalid");
  }
  expect([manifest().completed, (await charges()).length]).toEqual([5, 5]);
});

test("a chat's reply is its list, unless the batch has already paid for its lines", async () => {
  const { write, batch, charges } = await setUpBatch(market);
  write("chat.txt", CHAT);
  const { jobs, notes } = JSON.parse((await batch("chat.txt", "--dry-run", "--json")).stdout);
  expect([jobs.map(({ input }) => input.prompt), notes.map(({ line }) => line)]).toEqual([
    ["a kite", "a boat"],
    [1],
  ]);
  expect((await batch("chat.txt", "--format", "text")).code).toBe(0);
  expect((await batch("chat.txt")).stderr).toContain("Resuming: 3 saved");
  expect(await charges()).toHaveLength(3);
});

test("a folder of stills is animated, and `run` takes a still's file URL", async () => {
  const { write, batch, cli, cwd, manifest } = await setUpBatch(market);
  mkdirSync(join(cwd, "my stills"));
  for (const name of ["10.png", "2.png"]) write(`my stills/${name}`, makeImage(64, 36, "red"));
  write("my stills/2.txt", "own");
  write("my stills/plan.pdf", "");
  const { code, stderr } = await batch("my stills", "--prompt", "zoom");
  expect([code, stderr]).toEqual([0, expect.stringContaining("warning: Skipped 1 item")]);
  expect(manifest().jobs.map(({ input, files }) => [input.prompt, ...files])).toEqual([
    ["own", "2.mp4"],
    ["zoom", "10.mp4"],
  ]);
  const url = pathToFileURL(join(cwd, "my stills/2.png")).href;
  expect(await cli(["run", MODEL, "zoom", "--image", url, "--dry-run"])).toMatchObject({ code: 0 });
});

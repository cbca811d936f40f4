import { appendFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { setUpBatch } from "../../support/buying/batch.ts";
import { SMALL_USD } from "../../support/market.ts";
import { makeImage } from "../../support/media/video.ts";
import { useSharedMarket } from "../../support/suite.ts";

const market = useSharedMarket();

test("bad rows are named by line, and nothing is spent until they are skipped or corrected", async () => {
  const { write, batch, buyer, manifest } = await setUpBatch(market);
  write("jobs.csv", "prompt,seed,image,model\nfine,1\n,2\nb,x\nc,3,missing.png\nd,4,,capstan/test-vidoe");
  const refused = await batch("jobs.csv");
  expect([
    refused.code,
    ...refused.stderr.split("\n").filter((line) => line.startsWith("error: line")),
  ]).toEqual([
    1,
    "error: line 3: `prompt` is empty. It is required.",
    'error: line 4: `seed` is "x". It must be a number.',
    'error: line 5: `image` is "missing.png". There is no file missing.png.',
    expect.stringMatching(/^error: line 6: .*Did you mean `capstan\/test-video`/),
  ]);
  expect(await batch("jobs.csv", "--skip-invalid", "--max-cost", "0.001")).toMatchObject({ code: 1 });
  expect(await batch("jobs.csv", "--skip-invalid", "--dry-run")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("1 job to submit"),
  });
  expect((await buyer.generations.list()).data).toEqual([]);
  expect((await batch("jobs.csv", "--skip-invalid")).code).toBe(0);
  expect([manifest().completed, manifest().skipped.length]).toEqual([1, 4]);
});

test("a sweep multiplies rows by seeds, and a rerun buys only what is new or failed", async () => {
  let isBroken = true;
  const { write, batch, manifest, charges, videos } = await setUpBatch(
    market,
    1,
    (prompt) => isBroken && prompt === "b",
  );
  write("start.png", makeImage(64, 36, "red"));
  write("jobs.jsonl", '{"prompt":"a","image":"start.png"}\n{"prompt":"b","seed":9}');
  expect((await batch("jobs.jsonl", "--seeds", "0-1")).code).toBe(1);
  expect(manifest().jobs.map(({ input, status }) => [input.seed, status])).toEqual([
    [0, "completed"],
    [1, "completed"],
    [9, "failed"],
  ]);

  isBroken = false;
  rmSync(videos()[0]);
  write("jobs.csv", "seed;prompt;image\n5;c\n9;b\n;a;start.png");
  expect((await batch("jobs.csv", "--seeds", "0-1")).code).toBe(0);
  expect([videos().length, (await charges()).length, manifest().completed]).toEqual([4, 4, 4]);
});

test("a job whose reply was lost is found again without its idempotency key, and a lost one is not bought unasked", async () => {
  const { write, batch, cwd, videos, charges, manifest, buyer } = await setUpBatch(market);
  write("jobs.txt", "a\nb");
  await batch("jobs.txt");
  const journal = join(cwd, "out/.capstan-batch.jsonl");
  const intents = readFileSync(journal, "utf8")
    .split("\n")
    .filter((line) => line.includes('"token"'));
  // Sent again, a request that has changed would be refused.
  writeFileSync(journal, intents.join("\n").replaceAll('"wait":0', '"wait":1'));
  appendFileSync(journal, '\n{"format":1,"jo');
  for (const path of videos()) rmSync(path);
  expect([(await batch("jobs.txt")).code, videos().length, (await charges()).length]).toEqual([0, 2, 2]);

  await buyer.generations.delete(manifest().jobs[0].id);
  rmSync(join(cwd, "out", manifest().jobs[0].files[0]));
  expect(await batch("jobs.txt")).toMatchObject({ code: 1, stderr: expect.stringContaining("--redo-lost") });
  expect([(await batch("jobs.txt", "--redo-lost")).code, (await charges()).length]).toEqual([0, 3]);
});

test("it waits out a short limit, and stops at a long one or at the end of its credit", async () => {
  const { write, batch, buyer, manifest } = await setUpBatch(market, 4 * SMALL_USD);
  write("jobs.txt", "a\nb\nc\nd\ne");
  await buyer.master.replacePolicy({ limits: [{ metric: "requests", window: "lifetime", max: 1 }] });
  expect(await batch("jobs.txt")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/error: The organization's limit on requests/),
  });
  expect(manifest()).toMatchObject({ completed: 1, failed: 0, unfinished: 4 });

  await buyer.master.replacePolicy({ limits: [{ metric: "requests", window: "second", max: 1 }] });
  const { stderr } = await batch("jobs.txt");
  expect(stderr).toContain("insufficient_quota");
  expect(manifest()).toMatchObject({ completed: 4, failed: 0, unfinished: 1 });
});

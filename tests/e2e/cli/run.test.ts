import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { MODEL, steadyPort } from "../../support/market.ts";
import { makeImage, play } from "../../support/media/video.ts";
import { capstan, scratchFolder } from "../../support/process.ts";
import { useDemoAgent } from "../../support/selling/demo-agent.ts";
import { useSharedMarket } from "../../support/suite.ts";

const market = useSharedMarket();
useDemoAgent(market);
const SMALL = ["--size", "320X180", "--duration", "1s"];

async function setUp(creditUsd = 1) {
  const [buyer, cwd] = [await market.organization(creditUsd), scratchFolder()];
  const env = { CAPSTAN_URL: market.url, CAPSTAN_API_KEY: buyer.secrets.inference };
  return { buyer, cwd, run: (...args) => capstan(["run", ...args], { cwd, env }) };
}

test("it saves the video, with the path on stdout and the rest on stderr", async () => {
  const { cwd, run } = await setUp();
  const program = run(MODEL, "a kite", ...SMALL);
  expect(await program.exited).toBe(0);
  expect(program.stdout).toMatch(/^gen_\w+\.mp4\n$/);
  expect(program.stderr).toContain("320x180, 1.04 s, $0.00125.");
  expect(program.stderr).not.toContain("\u001b");
  expect(readdirSync(cwd)).toEqual([program.stdout.trim()]);
  expect(await play(readFileSync(join(cwd, program.stdout.trim())))).toMatchObject({
    width: 320,
    height: 180,
  });
});

test("it uploads a local image, and prints the generation with --json", async () => {
  const { cwd, run } = await setUp();
  writeFileSync(join(cwd, "first frame.png"), makeImage(64, 36, "blue"));
  const program = run(
    MODEL,
    "a kite",
    ...SMALL,
    "--seed",
    "0",
    "--image",
    "first frame.png",
    "--output",
    "out.mp4",
    "--json",
  );
  expect(await program.exited).toBe(0);
  expect(JSON.parse(program.stdout)).toMatchObject({
    mode: "image_to_video",
    input: { seed: 0 },
    path: "out.mp4",
  });
  expect((await play(readFileSync(join(cwd, "out.mp4")))).pixelAt(5, 5)[2]).toBeGreaterThan(200);
});

test("--no-wait prints the id and leaves the job running", async () => {
  const { buyer, run } = await setUp();
  const program = run(MODEL, "a kite", ...SMALL, "--no-wait");
  expect(await program.exited).toBe(0);
  expect((await buyer.generations.wait(program.stdout.trim())).status).toBe("completed");
});

test("it says why a job waits, and Ctrl-C cancels it", async () => {
  const { buyer, cwd, run } = await setUp();
  const program = run("lightricks/ltx-2.3-distilled", "a kite");
  await program.prints(/Queued at position 1\. No provider is online/);
  program.pressCtrlC();
  expect(await program.exited).toBe(130);
  expect((await buyer.generations.list()).data).toMatchObject([{ status: "cancelled" }]);
  expect([(await buyer.account()).available_usd, readdirSync(cwd)]).toEqual([1, []]);
});

test.each([
  [["--output", "kept.mp4"], 2, "kept.mp4 already exists"],
  [["--output", "missing/out.mp4"], 2, "Cannot save into missing"],
  [["--image", "missing.png"], 2, "There is no file missing.png"],
  [["--image", "kept.mp4"], 1, "kept.mp4 is not a JPEG, PNG, WebP, GIF, AVIF, HEIC or TIFF image"],
  [["--size", "big"], 2, '--size "big" must be WIDTHxHEIGHT'],
  [["--size", "3840x2160", "--duration", "20"], 1, "can cost up to $3.60, and $1.00 is available"],
])("with %j it fails before anything is spent", async (flags, code, message) => {
  const { buyer, cwd, run } = await setUp();
  writeFileSync(join(cwd, "kept.mp4"), "mine");
  const program = run(MODEL, "a kite", ...flags);
  expect([await program.exited, program.stdout, program.stderr]).toEqual([
    code,
    "",
    expect.stringContaining(message),
  ]);
  expect([(await buyer.generations.list()).data, readFileSync(join(cwd, "kept.mp4"), "utf8")]).toEqual([
    [],
    "mine",
  ]);
});

test("it names a gateway that it cannot reach", async () => {
  const url = `http://127.0.0.1:${await steadyPort()}`;
  const program = (await setUp()).run(MODEL, "a kite", "--url", url);
  expect([await program.exited, program.stderr]).toEqual([1, expect.stringContaining(`Cannot reach ${url}`)]);
});

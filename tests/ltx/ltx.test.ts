import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { Capstan } from "@capstan/sdk";
import { beforeAll, describe, expect, test } from "vitest";
import { event, startAgent } from "../support/agents.ts";
import { jobFor } from "../support/market.ts";
import { Program, ROOT, scratchFolder } from "../support/process.ts";
import type { ManualProvider } from "../support/provider.ts";
import { eventually, useMarket } from "../support/suite.ts";
import { bytesAt, dataUri, imageOf, play } from "../support/video.ts";

const market = useMarket();
const env = { HF_HUB_OFFLINE: "1", OMP_NUM_THREADS: "1" };
const INPUT = { prompt: "a kite over dunes", size: "200x120", duration: 1, seed: 0 };

let tinyCheckpoint: string;
beforeAll(async () => {
  tinyCheckpoint = join(scratchFolder(), "tiny");
  const python = join(ROOT, "agent/python");
  const build = new Program(
    join(python, ".venv/bin/python"),
    ["scripts/make_tiny_checkpoint.py", tinyCheckpoint],
    { cwd: python, env },
  );
  expect(await build.exited, build.stderr).toBe(0);
});

describe.each([
  ["lightricks/ltx-2.3-distilled", {}],
  ["lightricks/ltx-2.3", { steps: 4 }],
])("%s on the tiny checkpoint", (model, recipeInput) => {
  let buyer: Capstan;
  let provider: ManualProvider;
  let agent: Program;
  let checkpoint: string;
  const workerPid = () => agent.family().find(({ name }) => name.includes("python"))?.pid;
  const jobOf = (input) => jobFor([provider], { model, input: { ...INPUT, ...recipeInput, ...input } });

  async function render(input = {}) {
    const generation = await buyer.generations.run(jobOf(input));
    return { generation, ...(await play(await bytesAt(generation.output.media[0].url))) };
  }

  /** Starts a job whose steps take far longer than the gap between two heartbeats, and waits for them to begin. */
  async function whenDenoising() {
    const { id } = await buyer.generations.create(jobOf({ size: "1280x704", duration: 5 }));
    await eventually(async () => {
      const { progress } = await buyer.generations.get(id);
      expect(progress).toMatchObject({
        stage: expect.stringMatching(/denoising|refining/),
        fraction: expect.toSatisfy((done) => done > 0),
      });
    });
    return id;
  }

  beforeAll(async () => {
    [buyer, provider, checkpoint] = [
      await market.organization(),
      await market.provider(),
      join(scratchFolder(), "copy"),
    ];
    cpSync(tinyCheckpoint, checkpoint, { recursive: true });
    agent = await startAgent(market, provider, ["--model", model, "--checkpoint", checkpoint], env);
    return () => agent.crash();
  });

  test("a prompt becomes a verified MP4 with sound, and the provider is paid", async () => {
    const video = await render();
    expect(video).toMatchObject({ width: 200, height: 120, frames: 25, codec: "avc", faststart: true });
    expect(video.soundSeconds).toBeCloseTo(25 / 24, 1);
    expect([video.peak > 0, new Set(video.pixels).size > 10]).toEqual([true, true]);
    expect(video.generation).toMatchObject({ warnings: [], attempts: [{ outcome: "completed" }] });
    await eventually(async () =>
      expect(await provider.pendingUsd()).toBeCloseTo(video.generation.usage.cost_usd * 0.9, 5),
    );
  });

  test("an image changes the video, and one that is broken fails once as the input's fault", async () => {
    const from = (colour) => render({ image: dataUri(imageOf(300, 200, colour)) });
    const [red, blue] = [await from("red"), await from("blue")];
    expect(red).toMatchObject({
      generation: { mode: "image_to_video" },
      width: 200,
      height: 120,
      frames: 25,
    });
    expect([red.peak > 0, red.pixels.equals(blue.pixels)]).toEqual([true, false]);
    await expect(render({ image: dataUri(imageOf(300, 200, "red").subarray(0, 60)) })).rejects.toMatchObject({
      generation: { error: { code: "invalid_input" }, attempts: [{ outcome: "failed" }] },
    });
  });

  test("the same seed gives the same frames, and later jobs load no weights", async () => {
    const [first, pid] = [await render(), workerPid()];
    // With the weights gone from the disk, a job that loaded any would fail.
    rmSync(checkpoint, { recursive: true });
    const [other, again] = [await render({ seed: 1, audio: false }), await render()];
    cpSync(tinyCheckpoint, checkpoint, { recursive: true });
    expect([
      again.pixels.equals(first.pixels),
      other.pixels.equals(first.pixels),
      other.soundSeconds,
    ]).toEqual([true, false, 0]);
    expect([workerPid()]).toEqual([pid ?? "a worker"]);
  });

  test("progress reaches the buyer, and a cancel stops the render and keeps the worker", async () => {
    const pid = workerPid();
    const id = await whenDenoising();
    await buyer.generations.cancel(id);
    await agent.prints(event("cancelled", id));
    expect([(await render()).frames, workerPid()]).toEqual([25, pid]);
    expect(agent.stdout + agent.stderr).not.toContain("kite");
  });

  test("a worker that dies costs one attempt, and is replaced", async () => {
    const id = await whenDenoising();
    process.kill(workerPid(), "SIGKILL");
    await agent.prints(event("failed", id));
    expect((await buyer.generations.cancel(id)).attempts[0]).toMatchObject({
      outcome: "failed",
      message: "The LTX worker was killed by SIGKILL.",
    });
    expect((await render()).frames).toBe(25);
  });
});

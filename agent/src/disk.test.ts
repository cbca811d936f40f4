// Every write to /dev/full fails as it does on a full disk. Each test points one of the agent's files at it.
import { existsSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { findModel, planImage, planVideo } from "@capstan/catalog";
import { Capstan } from "@capstan/sdk";
import { describe, expect, test } from "vitest";
import { mp4Of, pngOf, testFolder } from "../test/studio.ts";
import { fetchInputs } from "./desk.ts";
import { hasCurrentFfmpeg } from "./ffmpeg.ts";
import { finishImage } from "./image/finish.ts";
import { inJobFolder } from "./job-folder.ts";
import { produce } from "./produce.ts";
import { TestRuntime } from "./runtimes/test-pattern/runtime.ts";
import { DEFAULT_PATIENCE } from "./supervise.ts";

const FULL = { fault: "provider", message: "The provider's disk is full." };
const signal = new AbortController().signal;
const SHAPE = { width: 64, height: 64, frames: 9, fps: 24 };

function withFull(name: string, work: (folder: string) => Promise<unknown>) {
  return inJobFolder((folder) => {
    symlinkSync("/dev/full", join(folder, name));
    return work(folder);
  });
}

function saved(bytes: Buffer) {
  const path = join(testFolder(), "input");
  writeFileSync(path, bytes);
  return path;
}

describe.runIf(existsSync("/dev/full"))("a full disk is the provider's fault, and is named", () => {
  test.for([
    ["source.mp4", "source_video"],
    ["source.wav", "source_audio"],
    ["image.png", "image"],
    ["finished.mp4", "image"],
    ["finished.jpg", "image"],
  ])("when %s is written", async ([name, field], { skip }) => {
    skip(field !== "image" && !(await hasCurrentFfmpeg()));
    const runtime = new TestRuntime();
    const [capability] = (await runtime.describe()).capabilities;
    const input = { prompt: "a kite", size: "64x64", duration: 0.25, [field]: "file_" };
    const found = { ...SHAPE, durationSeconds: 9 / 24 };
    const facts = { randomSeed: 0, [field.replace("source_", "")]: found };
    const order = {
      id: "gen_test",
      model: capability.model,
      ...planVideo(findModel(capability.model), input, facts),
    };
    const files = { [field]: saved(await (field === "image" ? pngOf(64, 64) : mp4Of(SHAPE))) };
    const producing = withFull(name, (folder) =>
      produce(
        order,
        files,
        { runtime, capability, folder, patience: DEFAULT_PATIENCE },
        { signal, onProgress() {} },
      ),
    );
    await expect(producing).rejects.toMatchObject(FULL);
  });

  test("when an image is finished", async () => {
    const { work } = planImage(findModel("capstan/test-image"), { prompt: "a kite", size: "64x64" }, 1, {
      randomSeed: 0,
    });
    const render = saved(await pngOf(64, 64));
    await expect(
      withFull("finished.png", (folder) => finishImage(render, work, folder)),
    ).rejects.toMatchObject(FULL);
  });

  test("when an input is downloaded, which is then not tried again", async () => {
    let requests = 0;
    const fetch = async ({ pathname }) =>
      pathname.endsWith("/image")
        ? new Response(`input ${++requests}`)
        : Response.json({ lease: "token", files: [{ name: "image" }] });
    const { job, lease } = await new Capstan({ url: "http://127.0.0.1:1", fetch }).queue.next({ wait: 0 });
    const desk = { lease, patiently: () => ({ retries: 2 }) };
    const fetching = withFull("input-0", (folder) => fetchInputs(job, folder, desk));
    await expect(fetching).rejects.toMatchObject(FULL);
    expect(requests).toBe(1);
  });
});

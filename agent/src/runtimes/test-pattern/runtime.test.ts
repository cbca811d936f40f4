import { expect, test } from "vitest";
import { encode, mp4Of, produceWith } from "../../../test/studio.ts";
import { hasCurrentFfmpeg } from "../../ffmpeg.ts";
import { probe } from "../../probe.ts";
import { TestRuntime } from "./runtime.ts";

const SOURCE = { width: 200, height: 120, frames: 25, fps: 24 };

test("it renders keyframes, in a folder whose name looks like a pattern", async () => {
  const image = await encode("red.png", "-f", "lavfi", "-i", "color=red:16x16", "-frames:v", "1");
  const attempting = {
    input: { image: "file_a", last_frame: "file_b" },
    files: { image, last_frame: image },
  };
  expect(await probe((await produceWith(new TestRuntime(), attempting)).videoPath)).toMatchObject({
    frames: 25,
  });
});

test.runIf(await hasCurrentFfmpeg())("it renders a retake", async () => {
  const { order, videoPath } = await produceWith(new TestRuntime(), {
    input: { source_video: "file_a", retake: { start: 0.2, end: 0.6 } },
    files: { source_video: await mp4Of(SOURCE) },
    facts: { video: { ...SOURCE, durationSeconds: 25 / 24 } },
  });
  expect([order.mode, (await probe(videoPath)).frames]).toEqual(["retake", 25]);
});

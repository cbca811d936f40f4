import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { ffmpeg } from "./ffmpeg.ts";
import { finish } from "./finish.ts";
import { probe } from "./probe.ts";

const PLAN = { width: 100, height: 60, frames: 9, fps: 25, render_width: 128, render_height: 64 };
const context = { signal: new AbortController().signal, onProgress() {} };

async function finished(source: string | undefined, pixelFormat = "yuv420p") {
  const folder = mkdtempSync(join(tmpdir(), "capstan 100%d: "));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  if (source)
    await ffmpeg(["-f", "lavfi", "-i", source, "-pix_fmt", pixelFormat, "raw.mp4"], { folder, ...context });
  else writeFileSync(join(folder, "raw.mp4"), "not a video");
  return probe(
    (await finish({ path: "raw.mp4" }, { plan: PLAN, input: { audio: true }, folder }, context)).videoPath,
  );
}

test.each([
  ["larger, longer and at another rate", "testsrc2=size=128x64:rate=24,trim=end_frame=17", "yuv420p"],
  [
    "right, but in a profile that browsers cannot play",
    "testsrc2=size=100x60:rate=25,trim=end_frame=9",
    "yuv444p",
  ],
])("a render that is %s becomes exactly the plan", async (_, source, pixelFormat) => {
  expect(await finished(source, pixelFormat)).toEqual({
    width: 100,
    height: 60,
    frames: 9,
    fps: expect.closeTo(25),
    playable: true,
  });
});

test.each([
  ["testsrc2=size=64x64:rate=25,trim=end_frame=9", "rendered 64x64 with 9 frames"],
  ["testsrc2=size=128x64:rate=25,trim=end_frame=8", "rendered 128x64 with 8 frames"],
  [undefined, "not a readable video"],
])("%s is the provider's fault", async (source, message) => {
  await expect(finished(source)).rejects.toMatchObject({
    fault: "provider",
    message: expect.stringContaining(message),
  });
});

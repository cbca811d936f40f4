// The gateway prices a file and the agent decodes it. Both are held to what Chromium plays.
import type { Page } from "@playwright/test";
import { afterAll, beforeAll, expect, test } from "vitest";
import { launchChromium } from "../support/browser.ts";
import { readByBoth } from "../support/footage/both-sides.ts";
import { CAN_MAKE_FOOTAGE, FLASH_SECONDS } from "../support/footage/clip.ts";
import { fileOf, recipeOf, seedsOr } from "../support/footage/random.ts";
import { cleanUp } from "../support/process.ts";
import { distance } from "../support/quadrants.ts";

/** What Chromium plays on any machine. */
const PLAYED =
  "mp4,mov,fragmented,mkv,webm,live webm,h264,vp8,vp9,av1,aac,libopus,libvorbis,flac,pcm_s16le".split(",");
/** Chromium counts the encoders' padding, which is under this long. */
const PADDING_SECONDS = 0.15;

let browser: Awaited<ReturnType<typeof launchChromium>>;
let page: Page;
beforeAll(async () => {
  browser = await launchChromium();
  page = await browser.newPage();
});
afterAll(async () => {
  await browser.close();
  await cleanUp();
});

/** Runs in the page. Gives a file's size and end, and at each of `times` its four patches and its middle. */
async function watch([base64, times]: [string, number[]]) {
  const video = document.createElement("video");
  const event = (name: string) =>
    new Promise((resolve, reject) => {
      video.addEventListener(name, resolve, { once: true });
      video.onerror = () => reject(new Error(video.error.message));
    });
  const seek = (time: number) => {
    video.currentTime = time;
    return event("seeked");
  };
  video.src = URL.createObjectURL(
    new Blob([Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0))]),
  );
  await event("loadeddata");

  const canvas = new OffscreenCanvas(64, 64).getContext("2d");
  const at = (x: number, y: number) => [...canvas.getImageData(x, y, 1, 1).data.subarray(0, 3)];
  const views = [];
  for (const time of times) {
    await seek(time);
    canvas.drawImage(video, 0, 0, 64, 64);
    views.push({
      patches: [at(16, 16), at(48, 16), at(16, 48), at(48, 48)],
      isFlashing: at(32, 32)[1] > 128,
    });
  }
  // A recording that states no length gets one when it is played to its end.
  if (video.duration === Infinity) await seek(1e6);
  URL.revokeObjectURL(video.src);
  return { width: video.videoWidth, height: video.videoHeight, endSeconds: video.duration, views };
}

test.runIf(CAN_MAKE_FOOTAGE).each(seedsOr("1-30"))(
  "the gateway and the agent read a file as Chromium does, with FOOTAGE_SEEDS=%i",
  async (seed) => {
    const recipe = recipeOf(seed, PLAYED);
    const bytes = await fileOf(recipe);
    const { facts, plan, patchesAt, flashSeconds, startSeconds } = await readByBoth(bytes);
    const flash = startSeconds + flashSeconds;
    const times = [flash - 1.5 / plan.fps, flash + FLASH_SECONDS / 2];
    const { width, height, endSeconds, views } = await page.evaluate(watch, [
      bytes.toString("base64"),
      times,
    ]);

    const about = JSON.stringify(recipe);
    expect(
      distance([[facts.width, facts.height]], [[width, height]]),
      `the size in ${about}`,
    ).toBeLessThanOrEqual(1);
    const error = startSeconds + facts.durationSeconds - endSeconds;
    expect(Math.abs(error), `the length is off by ${error} in ${about}`).toBeLessThanOrEqual(PADDING_SECONDS);
    expect(
      views.map(({ isFlashing }) => isFlashing),
      `the flash's time in ${about}`,
    ).toEqual([false, true]);
    const patches = JSON.stringify([patchesAt(0), views[0].patches]);
    expect(
      distance(patchesAt(0), views[0].patches),
      `the colours ${patches} in ${about}`,
    ).toBeLessThanOrEqual(8);
  },
);

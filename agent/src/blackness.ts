import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { RenderError } from "./failure.ts";
import { type FfmpegOptions, ffmpeg } from "./ffmpeg.ts";

/** Out of 255. A night scene has something brighter somewhere; NaN frames come out as pure black. */
const MAX_BLACK = 3;
const SAMPLES = "samples.rgb";

/** A runtime whose numbers overflowed reports success, and delivers nothing but black. */
export async function refuseBlack(path: string, options: FfmpegOptions): Promise<void> {
  // Key frames are nearly free to decode, and nearly always settle it.
  for (const skipped of ["nokey", "default"]) {
    const samples = [
      "-an",
      "-vf",
      "scale=64:64:flags=area",
      "-pix_fmt",
      "rgb24",
      "-vsync",
      "0",
      "-f",
      "rawvideo",
      SAMPLES,
    ];
    await ffmpeg(["-skip_frame", skipped, "-i", `file:${path}`, ...samples], options);
    if ((await readFile(join(options.folder, SAMPLES))).some((level) => level > MAX_BLACK)) return;
  }
  throw new RenderError("provider", "The runtime's output is all black.");
}

import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { TEST_VIDEO_MODEL } from "@capstan/catalog";
import { ffmpeg } from "../../ffmpeg.ts";
import type { Capability, Render, RenderContext, RenderJob, Runtime } from "../../runtime.ts";

const OVERLAY = "overlay.png";
const RENDER = "render.mp4";
/** The golden angle, which gives neighbouring seeds distant hues. */
const HUE_DEGREES_PER_SEED = 137.5;

/** Draws a test pattern on the CPU, on LTX's grid, so that the whole market runs with no GPU. */
export class TestVideoRuntime implements Runtime {
  async describe(): Promise<{ capabilities: Capability[] }> {
    return {
      capabilities: [{ model: TEST_VIDEO_MODEL, modes: ["text_to_video", "image_to_video"], warm: true }],
    };
  }

  async run(job: RenderJob, { signal, onProgress }: RenderContext): Promise<Render> {
    const { plan, input, folder } = job;
    // Loaded here, so that an agent with another runtime never loads the graphics library.
    const { drawOverlay } = await import("./overlay.ts");
    await writeFile(join(folder, OVERLAY), await drawOverlay(job));

    const pattern = `testsrc2=size=${plan.render_width}x${plan.render_height}:rate=${plan.fps}`;
    const hue = (input.seed * HUE_DEGREES_PER_SEED) % 360;
    const picture = `${pattern},trim=end_frame=${plan.frames},hue=h=${hue}[pattern];[pattern][0]overlay=(W-w)/2:(H-h)/2`;
    const tone = `sine=frequency=${220 + hue}:sample_rate=48000:duration=${plan.frames / plan.fps}`;
    await ffmpeg(
      [
        ...["-i", OVERLAY, "-filter_complex", input.audio ? `${picture};${tone}` : picture],
        ...[
          "-r",
          String(plan.fps),
          "-c:v",
          "libx264",
          "-preset",
          "ultrafast",
          "-crf",
          "12",
          "-pix_fmt",
          "yuv420p",
        ],
        ...["-c:a", "aac", "-ac", "2", RENDER],
      ],
      {
        folder,
        signal,
        onFrames: (frames) => onProgress({ fraction: frames / plan.frames, stage: "drawing" }),
      },
    );
    return { path: join(folder, RENDER), intermediate: true };
  }
}

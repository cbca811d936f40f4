import type { RenderPlan } from "@capstan/protocol";
import { RenderError } from "../failure.ts";
import { FfmpegError, type FfmpegOptions, ffmpeg, hasCurrentFfmpeg, NEAR_LOSSLESS } from "../ffmpeg.ts";
import { hasSound, probe } from "../probe.ts";
import { marginsOf } from "./margins.ts";

/** Named outright, because ffmpeg would otherwise also take playlists, which point it at other files and hosts. */
const DEMUXERS = "mov,mp4,m4a,matroska,webm,mp3,wav,flac,ogg";
const OWN_TROUBLE = /No space left|Cannot allocate memory|Permission denied/;

export const SAMPLE_RATE = 48_000;

/** The stereo sound of an input, silent wherever it has none, for exactly `seconds`. */
export const soundOf = (present: boolean, seconds: number, input = 0): string =>
  `${present ? `[${input}:a:0]aresample=${SAMPLE_RATE}:async=1:first_pts=0` : `anullsrc=r=${SAMPLE_RATE}`},` +
  `aformat=sample_rates=${SAMPLE_RATE}:channel_layouts=stereo,apad,atrim=end_sample=${Math.round(seconds * SAMPLE_RATE)}`;

async function decode(from: string, output: string[], field: string, options: FfmpegOptions): Promise<void> {
  if (!(await hasCurrentFfmpeg()))
    throw new RenderError("provider", "The provider's ffmpeg is too old to decode this input.");
  const input = ["-protocol_whitelist", "file", "-format_whitelist", DEMUXERS, "-i", `file:${from}`];
  try {
    await ffmpeg([...input, "-map_metadata", "-1", ...output], options);
  } catch (cause) {
    if (!(cause instanceof FfmpegError) || cause.wasKilled || OWN_TROUBLE.test(cause.message)) throw cause;
    throw new RenderError("input", `The media in \`${field}\` could not be decoded.`, { cause });
  }
}

/** Writes a buyer's video upright, at a constant rate, with exactly `frames` frames, framed as `prepareImage` frames. */
export async function prepareVideo(
  from: string,
  to: string,
  plan: RenderPlan,
  frames: number,
  options: FfmpegOptions,
): Promise<void> {
  const { width, height, fps, render_width, render_height } = plan;
  const { left, right, top, bottom } = marginsOf(plan);
  const picture = [
    `[0:v:0]fps=${fps}:start_time=0`,
    // Pixels that are not square are made so first, or the shape would be stretched.
    `scale=iw*sar:ih,scale=${width}:${height}:force_original_aspect_ratio=increase:out_color_matrix=bt709:out_range=tv`,
    `crop=${width}:${height},setsar=1,format=yuv420p`,
    `pad=${render_width}:${render_height}:${left}:${top},fillborders=${left}:${right}:${top}:${bottom}:mirror`,
    // The grid may ask for a few frames more than there are. A video that ends much too soon is damaged.
    `tpad=stop_mode=clone:stop=${fps},trim=end_frame=${frames}`,
  ].join(",");
  const filters = `${picture};${soundOf(await hasSound(from), frames / fps)}`;
  const colours = ["-colorspace", "bt709", "-color_primaries", "bt709", "-color_trc", "bt709"];
  await decode(
    from,
    ["-filter_complex", filters, "-r", String(fps), ...NEAR_LOSSLESS, ...colours, `file:${to}`],
    "source_video",
    options,
  );
  if ((await probe(to).catch(() => undefined))?.frames !== frames) {
    throw new RenderError("input", "The video in `source_video` breaks off before its end.");
  }
}

export async function prepareAudio(
  from: string,
  to: string,
  { frames, fps }: RenderPlan,
  options: FfmpegOptions,
): Promise<void> {
  await decode(
    from,
    ["-filter_complex", soundOf(true, frames / fps), "-vn", "-c:a", "pcm_s16le", `file:${to}`],
    "source_audio",
    options,
  );
}

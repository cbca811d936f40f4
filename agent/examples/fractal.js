// Stands where your model would: it reads a request, reports progress and writes an MP4. It needs ffmpeg on PATH.
import { execFileSync } from "node:child_process";
import { json } from "node:stream/consumers";

const { width, height, frames, fps, output } = await json(process.stdin);
console.log(0.1);
execFileSync("ffmpeg", [
  ...["-v", "error", "-f", "lavfi", "-i", `mandelbrot=size=${width}x${height}:rate=${fps}:maxiter=100`],
  ...["-frames:v", String(frames), "-preset", "ultrafast", "-pix_fmt", "yuv420p", `file:${output}`],
]);
console.log(1);

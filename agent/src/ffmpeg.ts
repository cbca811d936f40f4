import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";

const ERROR_TAIL_CHARACTERS = 1000;

export interface FfmpegOptions {
  /** The working directory, so that file names in the arguments can be short and fixed. */
  folder: string;
  signal: AbortSignal;
  onFrames?: (frames: number) => void;
}

async function locate(): Promise<string> {
  const { stdout } = spawnSync("ffmpeg", ["-hide_banner", "-encoders"], { encoding: "utf8" });
  if (stdout?.includes("libx264")) return "ffmpeg";
  try {
    return (await import("@ffmpeg-installer/ffmpeg")).default.path;
  } catch {
    throw new Error("No ffmpeg with libx264 was found. Install one and put it on PATH.");
  }
}

let located: Promise<string> | undefined;

/** The ffmpeg on PATH, or else the bundled one. That dates from 2018, so never let it decode a buyer's file. */
export function ffmpegPath(): Promise<string> {
  located ??= locate();
  return located;
}

/** Runs ffmpeg without a shell. On abort it kills the process and waits for it to go. */
export async function ffmpeg(args: string[], { folder, signal, onFrames }: FfmpegOptions): Promise<void> {
  const program = await ffmpegPath();
  signal.throwIfAborted();
  // In a process group of its own, so that the Ctrl-C which lets a job finish does not kill its encoder.
  const child = spawn(program, ["-nostdin", "-y", "-v", "error", "-progress", "pipe:1", ...args], {
    cwd: folder,
    detached: true,
    windowsHide: true,
  });
  const kill = () => child.kill("SIGKILL");
  signal.addEventListener("abort", kill);

  let errors = "";
  child.stderr.setEncoding("utf8").on("data", (text) => {
    errors = (errors + text).slice(-ERROR_TAIL_CHARACTERS);
  });
  createInterface(child.stdout).on("line", (line) => {
    if (line.startsWith("frame=")) onFrames?.(Number(line.slice("frame=".length)));
  });

  const [code] = await once(child, "close").finally(() => signal.removeEventListener("abort", kill));
  signal.throwIfAborted();
  if (code !== 0) throw new Error(`ffmpeg failed: ${errors.trim() || `exit code ${code}`}`);
}

import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { inheritedEnv } from "../environment.ts";
import { messageOf } from "../events.ts";
import { ffmpegPath, hasCurrentFfmpeg } from "../ffmpeg.ts";
import type { Finding } from "./finding.ts";

const NVIDIA_SMI_TIMEOUT_MS = 15_000;

export async function checkFfmpeg(): Promise<Finding> {
  const fix = "Put ffmpeg 4.4 or later, with libx264, on PATH: apt, brew and winget each have it.";
  try {
    if (await hasCurrentFfmpeg())
      return { check: "ffmpeg", status: "ok", message: "4.4 or later, with libx264." };
    const which =
      (await ffmpegPath()) === "ffmpeg" ? "The one on PATH is old" : "Only the old bundled one is here";
    const message = `${which}, so the modes that take a buyer's video or sound are not offered.`;
    return { check: "ffmpeg", status: "warning", message, fix };
  } catch (error) {
    return { check: "ffmpeg", status: "failed", message: messageOf(error), fix };
  }
}

/** `rendersHere` is whether a runtime uses this machine's GPU. A server's GPU shows in the check of that runtime. */
export async function checkGpu(rendersHere: boolean): Promise<Finding> {
  const query = ["--query-gpu=name,memory.total", "--format=csv,noheader"];
  try {
    const { stdout } = await promisify(execFile)("nvidia-smi", query, {
      env: inheritedEnv(),
      timeout: NVIDIA_SMI_TIMEOUT_MS,
    });
    return { check: "gpu", status: "ok", message: `${stdout.trim().split(/\r?\n/).join("; ")}.` };
  } catch (error) {
    const { code, stdout, stderr } = Object(error);
    if (code !== "ENOENT") {
      const message = `nvidia-smi failed: ${`${stdout}${stderr}`.trim().split("\n")[0] || "no answer"}`;
      const fix = "Reinstall the NVIDIA driver, or restart the machine if it has just been updated.";
      return { check: "gpu", status: rendersHere ? "failed" : "warning", message, fix };
    }
    if (!rendersHere) return { check: "gpu", status: "ok", message: "None here, and none is needed here." };
    const fix = "Install the NVIDIA driver. In Docker, add --gpus all.";
    return {
      check: "gpu",
      status: "warning",
      message: "No NVIDIA GPU was found. A CPU is far too slow.",
      fix,
    };
  }
}

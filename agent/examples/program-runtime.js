// A runtime in one file, with no dependency. It runs a program of yours once for each render:
// the request goes to its stdin as JSON, and each line of its stdout is its progress from 0 to 1.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";

const ERROR_TAIL_CHARACTERS = 2000;

/** @param {import("@capstan/agent").Toolkit} toolkit */
export default ({ z, runtimeFailure }) => ({
  options: z.strictObject({ model: z.string(), program: z.string(), args: z.array(z.string()).default([]) }),

  create: ({ model, program, args }, { baseFolder }) => ({
    describe: async () => ({ capabilities: [{ model, modes: ["text_to_video"] }] }),

    async run({ input, plan, folder }, { signal, onProgress }) {
      signal.throwIfAborted();
      // Detached, so that the Ctrl-C which lets a job finish does not reach it.
      const child = spawn(program, args, { cwd: baseFolder, detached: true, windowsHide: true });
      const kill = () => child.kill("SIGKILL");
      signal.addEventListener("abort", kill);

      // The buyer's prompt travels as data, and so can never be read as a flag or a path.
      const output = join(folder, "render.mp4");
      const { render_width: width, render_height: height, frames, fps } = plan;
      const request = { prompt: input.prompt, seed: input.seed, width, height, frames, fps, output };
      // A write to a program that has died fails, and `close` reports the death.
      child.stdin.on("error", () => {}).end(JSON.stringify(request));

      createInterface(child.stdout).on("line", (line) => {
        const fraction = Number.parseFloat(line);
        if (fraction >= 0 && fraction <= 1) onProgress({ fraction, stage: "rendering" });
      });
      let errors = "";
      child.stderr.setEncoding("utf8").on("data", (text) => {
        errors = (errors + text).slice(-ERROR_TAIL_CHARACTERS);
      });

      const [code] = await once(child, "close").finally(() => signal.removeEventListener("abort", kill));
      if (code !== 0) throw runtimeFailure(errors || `${program} stopped without a word.`);
      return { path: output };
    },
  }),
});

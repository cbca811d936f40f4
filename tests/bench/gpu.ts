import { spawnSync } from "node:child_process";
import { delimiter, join } from "node:path";
import { ROOT } from "../support/process.ts";

/** Traces the LTX worker at full size. It needs no market and no GPU. */
export function benchGpu() {
  const cwd = join(ROOT, "agent/python");
  const env = { ...process.env, PYTHONPATH: [".", "scripts"].join(delimiter), HF_HUB_OFFLINE: "1" };
  const steps = [
    ["python3", "scripts/setup_venv.py"],
    [join(cwd, ".venv/bin/python"), "-m", "bench"],
  ];
  for (const [program, ...args] of steps) {
    const { status, error } = spawnSync(program, args, { cwd, env, stdio: "inherit" });
    if (error) console.error(`Could not run ${program}: ${error.message}`);
    if (status !== 0) process.exit(status ?? 1);
  }
}

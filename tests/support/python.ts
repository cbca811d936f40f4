import { join } from "node:path";
import { expect } from "vitest";
import { Program, ROOT } from "./process.ts";

/** Runs Python with the packages of a file in `tests/python/environments`, and returns what it printed. It must succeed. */
export async function runPython(environment: string, args: string[], env: Record<string, string>) {
  const program = new Program(join(ROOT, "tests/python/.venv", environment, "bin/python"), args, { env });
  expect(await program.exited, program.stderr).toBe(0);
  return program.stdout;
}

import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import type { z } from "zod";

export const configPath = (...parts: string[]): string =>
  join(process.env.XDG_CONFIG_HOME || join(homedir(), ".config"), "capstan", ...parts);

/** Only its owner can read it, and an interruption leaves the old file whole. */
export function writePrivate(path: string, value: unknown): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  const draft = `${path}.${process.pid}.new`;
  writeFileSync(draft, `${JSON.stringify(value, null, 2)}\n`, { mode: 0o600, flush: true });
  renameSync(draft, path);
}

/** Undefined when there is no such file. A damaged one is never taken for a missing one, since it holds secrets. */
export function readPrivate<Schema extends z.ZodType>(
  path: string,
  schema: Schema,
): z.output<Schema> | undefined {
  if (!existsSync(path)) return undefined;
  try {
    return schema.parse(JSON.parse(readFileSync(path, "utf8").trim()));
  } catch {
    throw new Error(`${path} is damaged, or from a newer Capstan. Restore it, or move it away.`);
  }
}

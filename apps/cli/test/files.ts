import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { type ReadFlags, readBatch } from "../src/batch/read/read.ts";

/** Makes a folder that has these files, and deletes it when the test ends. */
export function makeFolder(files: Record<string, string | Buffer>): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "capstan-files-")));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

export const readSaved = (name: string, content: string | Buffer, flags: ReadFlags = {}) =>
  readBatch(join(makeFolder({ [name]: content }), name), flags);

/** Reduces each entry to its inputs, or to its problem. */
export const listFields = ({ entries }) => entries.map(({ fields, message }) => fields ?? message);

export const listNotes = ({ notes }) => notes.map(({ line, message }) => `${line}: ${message}`);

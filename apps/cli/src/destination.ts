import { accessSync, constants, createWriteStream, existsSync, statSync } from "node:fs";
import { rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import type { Capstan } from "@capstan/sdk";

const isFolder = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;

/** Checks `--output` before any money is spent, and returns the path that a generation would be saved at. */
export function checkDestination(
  output: string,
  overwrite: boolean,
): (generationId: string, extension: string) => string {
  const folder = isFolder(output) || /[\\/]$/.test(output) ? output : dirname(output);
  try {
    accessSync(`${folder}/`, constants.W_OK);
  } catch {
    throw new Error(`Cannot save into ${folder}: the folder is missing or not writable.`);
  }
  if (folder === output)
    return (id, extension) => join(folder, [id, extension].map((part) => part.replace(/\W/g, "")).join("."));
  if (existsSync(output) && !overwrite)
    throw new Error(`${output} already exists. Choose another name, or add --force.`);
  return () => output;
}

/** The file appears only once it is whole. */
export async function saveMedia(client: Capstan, link: string, path: string): Promise<void> {
  const partial = `${path}.${process.pid}.part`;
  try {
    await client.download(link, (response) => pipeline(response.body ?? [], createWriteStream(partial)));
    await rename(partial, path);
  } finally {
    await rm(partial, { force: true });
  }
}

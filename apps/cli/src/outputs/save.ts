import { accessSync, constants, createWriteStream, existsSync, statSync } from "node:fs";
import { rename, rm } from "node:fs/promises";
import { dirname, extname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import type { Capstan, Generation } from "@capstan/sdk";
import { UsageError } from "../terminal/exit.ts";
import { printNote } from "../terminal/print.ts";

const STDOUT = "-";

const isFolder = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;

/** Adds a number to a file's name: `a.png` becomes `a-2.png`. */
const addNumber = (path: string, number: number): string =>
  `${path.slice(0, path.length - extname(path).length)}-${number}${extname(path)}`;

/** Returns the path of one of `count` outputs. Several outputs that share a name are numbered. */
export const buildOutputPath = (path: string, index: number, count: number): string =>
  count > 1 ? addNumber(path, index + 1) : path;

/** Makes text from a gateway safe to use in a file's name. */
export const sanitizeForFileName = (text: string): string => text.replace(/\W/g, "");

export interface Destination {
  output: string;
  force?: boolean;
}

const findOutputFolder = (output: string): string =>
  isFolder(output) || /[\\/]$/.test(output) ? output : dirname(output);

/**
 * Throws if the outputs could not be saved. It is called before the job is submitted, so no money is spent.
 */
export function checkDestination({ output, force }: Destination, count: number): void {
  if (output === STDOUT) {
    if (count > 1 || process.stdout.isTTY)
      throw new UsageError("`--output -` takes one output, and a pipe or a file to send it to.");
    return;
  }
  const folder = findOutputFolder(output);
  try {
    accessSync(`${folder}/`, constants.W_OK);
  } catch {
    throw new UsageError(`Cannot save into ${folder}: the folder is missing or not writable.`);
  }
  const taken = Array.from({ length: count }, (_, index) => buildOutputPath(output, index, count)).find(
    existsSync,
  );
  if (folder !== output && taken && !force)
    throw new UsageError(`${taken} already exists. Choose another name, or add --force.`);
}

/**
 * Downloads to a temporary name, so that the file appears only when it is complete. `choosePath` picks the
 * final path at that moment.
 */
export async function saveMedia(
  client: Capstan,
  link: string,
  path: string,
  choosePath = () => path,
): Promise<string> {
  const partial = `${path}.${process.pid}.part`;
  try {
    await client.download(link, (response) => pipeline(response.body ?? [], createWriteStream(partial)));
    const final = choosePath();
    await rename(partial, final);
    return final;
  } finally {
    await rm(partial, { force: true });
  }
}

/**
 * Finds an unused name. A file may have appeared while the job ran, and neither that file nor the paid output
 * may be lost.
 */
function findFreePath(path: string): string {
  let free = path;
  for (let number = 2; existsSync(free); number++) free = addNumber(path, number);
  if (free !== path) printNote(`${path} exists, so this is saved as ${free}.`);
  return free;
}

/** Returns the paths of the saved files. The list is empty when the output went to stdout. */
export async function saveOutputs(
  client: Capstan,
  { id, output: made }: Generation,
  { output, force }: Destination,
): Promise<string[]> {
  const media = made?.media ?? [];
  const paths: string[] = [];
  for (const [index, { url, format }] of media.entries()) {
    if (output === STDOUT) {
      await client.download(
        url,
        (response) => pipeline(response.body ?? [], process.stdout, { end: false }),
        { retries: 0 },
      );
      continue;
    }
    const name =
      findOutputFolder(output) === output
        ? join(output, `${sanitizeForFileName(id)}.${sanitizeForFileName(format)}`)
        : output;
    const path = buildOutputPath(name, index, media.length);
    paths.push(await saveMedia(client, url, path, () => (force ? path : findFreePath(path))));
  }
  return paths;
}

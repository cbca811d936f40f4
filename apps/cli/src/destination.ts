import { accessSync, constants, createWriteStream, existsSync, statSync } from "node:fs";
import { rename, rm } from "node:fs/promises";
import { dirname, extname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import type { Capstan, Generation } from "@capstan/sdk";
import { note } from "./output.ts";

const STDOUT = "-";

const isFolder = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;

/** `a.png` as `a-2.png`. */
const numbered = (path: string, number: number): string =>
  `${path.slice(0, path.length - extname(path).length)}-${number}${extname(path)}`;

/** One of `count` outputs that share a name. */
export const nthPath = (path: string, index: number, count: number): string =>
  count > 1 ? numbered(path, index + 1) : path;

/** A gateway's text, made safe as part of a file's name. */
export const namePart = (text: string): string => text.replace(/\W/g, "");

export interface Destination {
  output: string;
  force?: boolean;
}

const folderOf = (output: string): string =>
  isFolder(output) || /[\\/]$/.test(output) ? output : dirname(output);

/** Comes before any money is spent. */
export function checkDestination({ output, force }: Destination, count: number): void {
  if (output === STDOUT) {
    if (count > 1 || process.stdout.isTTY)
      throw new Error("`--output -` takes one output, and a pipe or a file to send it to.");
    return;
  }
  const folder = folderOf(output);
  try {
    accessSync(`${folder}/`, constants.W_OK);
  } catch {
    throw new Error(`Cannot save into ${folder}: the folder is missing or not writable.`);
  }
  const taken = Array.from({ length: count }, (_, index) => nthPath(output, index, count)).find(existsSync);
  if (folder !== output && taken && !force)
    throw new Error(`${taken} already exists. Choose another name, or add --force.`);
}

/** The file appears only once it is whole. `place` chooses its final path at that moment. */
export async function saveMedia(
  client: Capstan,
  link: string,
  path: string,
  place = () => path,
): Promise<string> {
  const partial = `${path}.${process.pid}.part`;
  try {
    await client.download(link, (response) => pipeline(response.body ?? [], createWriteStream(partial)));
    const final = place();
    await rename(partial, final);
    return final;
  } finally {
    await rm(partial, { force: true });
  }
}

/** A file may have appeared while the job ran, and neither it nor the paid-for output may be lost. */
function freePath(path: string): string {
  let free = path;
  for (let number = 2; existsSync(free); number++) free = numbered(path, number);
  if (free !== path) note(`${path} exists, so this is saved as ${free}.`);
  return free;
}

/** Returns the paths, which are none for stdout. */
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
    const name = folderOf(output) === output ? join(output, `${namePart(id)}.${namePart(format)}`) : output;
    const path = nthPath(name, index, media.length);
    paths.push(await saveMedia(client, url, path, () => (force ? path : freePath(path))));
  }
  return paths;
}

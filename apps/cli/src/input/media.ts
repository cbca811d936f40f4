import { openAsBlob, statSync } from "node:fs";
import { homedir } from "node:os";
import { basename, resolve } from "node:path";
import { LIMITS } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import { FIELDS, type Fields, isFields } from "./fields.ts";

const REMOTE = /^((file|gen)_\w+$|https?:\/\/|data:)/i;

/** `input` with each of its media references replaced. */
async function mapMedia(input: Fields, replace: (reference: string) => Promise<string>): Promise<Fields> {
  const mapped = { ...input };
  for (const [name, value] of Object.entries(input)) {
    if (FIELDS.get(name)?.["x-media"] && typeof value === "string") mapped[name] = await replace(value);
    if (name === "keyframes" && Array.isArray(value))
      mapped[name] = await Promise.all(
        value.map((keyframe) => (isFields(keyframe) ? mapMedia(keyframe, replace) : keyframe)),
      );
  }
  return mapped;
}

const isFile = (path: string): boolean =>
  path.length < 4096 && (statSync(path, { throwIfNoEntry: false })?.isFile() ?? false);

/** The local file that a reference names, or undefined for an id or a URL, which is the gateway's to resolve. */
function localFile(reference: string, folder: string): string | undefined {
  if (/^(https?:\/\/|data:)/i.test(reference)) return undefined;
  // A sheet made on Windows has backslashes.
  const path = [reference, reference.replaceAll("\\", "/")]
    .map((each) => resolve(folder, each.replace(/^~(?=\/)/, homedir())))
    .find(isFile);
  if (!path && !REMOTE.test(reference)) throw new Error(`There is no file ${reference}.`);
  return path;
}

/** Makes each local file's path absolute, and throws if one is missing. */
export const locateMedia = (input: Fields, folder: string): Promise<Fields> =>
  mapMedia(input, async (reference) => localFile(reference, folder) ?? reference);

/** Does `work` once for each local file of located inputs, and puts its answer in the file's place. */
export function forEachFile(work: (path: string) => Promise<string>): (input: Fields) => Promise<Fields> {
  const answers = new Map<string, Promise<string>>();
  return (input) =>
    mapMedia(input, async (reference) => {
      if (REMOTE.test(reference)) return reference;
      const answer = answers.get(reference) ?? work(reference);
      answers.set(reference, answer);
      return answer;
    });
}

export const uploaderOf = (client: Capstan, signal: AbortSignal): ((input: Fields) => Promise<Fields>) =>
  forEachFile(async (path) => {
    const bytes = await openAsBlob(path);
    if (bytes.size > LIMITS.uploadBytes)
      throw new Error(`${path} is over the limit of ${LIMITS.uploadBytes / 2 ** 20} MiB.`);
    return (await client.files.upload(bytes, { signal, filename: basename(path) })).id;
  });

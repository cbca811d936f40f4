import { openAsBlob } from "node:fs";
import { basename } from "node:path";
import { LIMITS } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import type { Fields } from "../kinds/kind.ts";
import { FIELDS, isFields, ValueError } from "./fields.ts";
import { findPath, isFile, suggestPath, unquote } from "./paths.ts";

const REMOTE = /^((file|gen)_\w+$|https?:\/\/|data:)/i;

/** Returns a copy of `input` in which each media reference has been replaced. */
async function mapMedia(
  input: Fields,
  replace: (reference: string, name: string) => Promise<string>,
): Promise<Fields> {
  const mapped = { ...input };
  for (const [name, value] of Object.entries(input)) {
    if (FIELDS.get(name)?.["x-media"] && typeof value === "string") mapped[name] = await replace(value, name);
    if (name === "keyframes" && Array.isArray(value))
      mapped[name] = await Promise.all(
        value.map((keyframe) => (isFields(keyframe) ? mapMedia(keyframe, replace) : keyframe)),
      );
  }
  return mapped;
}

/** Returns a local file's absolute path. An id or a URL is returned as it is, because the gateway resolves those. */
function resolveReference(reference: string, folder: string, input: string): string {
  const bare = unquote(reference);
  if (/^(https?:\/\/|data:)/i.test(bare)) return bare;
  const path = findPath(reference, folder, isFile);
  if (path || REMOTE.test(bare)) return path ?? bare;
  throw new ValueError(input, `There is no file ${bare}.${suggestPath(reference, folder)}`);
}

/** Makes each local file's path absolute, and throws if one is missing. */
export const resolveMediaPaths = (input: Fields, folder: string): Promise<Fields> =>
  mapMedia(input, async (reference, name) => resolveReference(reference, folder, name));

/**
 * Returns a function that replaces each local file in an input with the result of `work`, which runs only
 * once for each file. The input must have been through `resolveMediaPaths`.
 */
export function createFileMapper(
  work: (path: string) => Promise<string>,
): (input: Fields) => Promise<Fields> {
  const answers = new Map<string, Promise<string>>();
  return (input) =>
    mapMedia(input, async (reference) => {
      if (REMOTE.test(reference)) return reference;
      const answer = answers.get(reference) ?? work(reference);
      answers.set(reference, answer);
      return answer;
    });
}

export const createUploader = (client: Capstan, signal: AbortSignal): ((input: Fields) => Promise<Fields>) =>
  createFileMapper(async (path) => {
    const bytes = await openAsBlob(path);
    if (bytes.size > LIMITS.uploadBytes)
      throw new Error(`${path} is over the limit of ${LIMITS.uploadBytes / 2 ** 20} MiB.`);
    return (await client.files.upload(bytes, { signal, filename: basename(path) })).id;
  });

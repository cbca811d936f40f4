// Finds the file that a person means by a path that was typed, or copied from Explorer, Finder or a terminal.
import { readdirSync, type Stats, statSync } from "node:fs";
import { homedir } from "node:os";
import { basename, dirname, isAbsolute, join, parse, relative, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { nearestName } from "@capstan/protocol";

const MAX_PATH_CHARACTERS = 4096;
/** A misspelt name is compared with at most this many of a folder's names. */
const MAX_NAMES_COMPARED = 2000;
const MAX_FOLDERS_KEPT = 64;

function stat(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch (error) {
    if (Object(error).code === "EACCES") throw new Error(`You do not have permission to read ${path}.`);
    return undefined;
  }
}

export const isFile = (path: string): boolean => stat(path)?.isFile() ?? false;
export const exists = (path: string): boolean => stat(path) !== undefined;

/** Removes the quotes of Explorer's "Copy as path", and the direction marks that its Properties window adds. */
export const unquote = (typed: string): string =>
  typed
    .replace(/[\u200e\u200f\u202a-\u202e]/g, "")
    .trim()
    .replace(/^["'“‘](.*)["'”’]$/s, "$1");

function fromFileUrl(url: string): string[] {
  try {
    return [fileURLToPath(url)];
  } catch {
    return [];
  }
}

/** Lists what a typed path may stand for. The path as it was typed comes first, so a file with that name wins. */
function listSpellings(typed: string, folder: string): string[] {
  const bare = unquote(typed);
  const slashed = (path: string) => path.replaceAll("\\", "/");
  const spellings = /^file:/i.test(bare)
    ? [typed, ...fromFileUrl(bare)]
    : [typed, slashed(typed), bare, bare.replace(/\\([^\w\\])/g, "$1"), slashed(bare)];
  return [...new Set(spellings)].map((path) => resolve(folder, path.replace(/^~(?=\/)/, homedir())));
}

/** NFKC also turns the narrow space in the name of a macOS screenshot into a plain one. */
const fold = (name: string): string => name.normalize("NFKC").toLowerCase();

const listings = new Map<string, { changedMs: number | undefined; names: Map<string, string[]> }>();

/** Returns a folder's names, grouped by their folded form. A batch asks about one folder for each of its rows. */
function listFolder(folder: string): Map<string, string[]> {
  const stats = stat(folder);
  const kept = listings.get(folder);
  if (kept && kept.changedMs === stats?.mtimeMs) return kept.names;
  if (listings.size >= MAX_FOLDERS_KEPT) listings.clear();
  const names = Map.groupBy(stats?.isDirectory() ? readdirSync(folder) : [], fold);
  listings.set(folder, { changedMs: stats?.mtimeMs, names });
  return names;
}

/** Follows a path without regard to case or to how accents are stored. Each part must match exactly one name. */
function matchLoosely(path: string): string | undefined {
  if (exists(path)) return path;
  const folder = dirname(path) === path ? undefined : matchLoosely(dirname(path));
  if (folder === undefined) return undefined;
  const name = basename(path);
  const matches = exists(join(folder, name)) ? [name] : (listFolder(folder).get(fold(name)) ?? []);
  return matches.length === 1 ? join(folder, ...matches) : undefined;
}

/** Returns the absolute path of what `typed` names, if it is there and `accepts` it. */
export function findPath(
  typed: string,
  folder: string,
  accepts: (path: string) => boolean,
): string | undefined {
  if (typed.length >= MAX_PATH_CHARACTERS) return undefined;
  const spellings = listSpellings(typed, folder);
  return (
    spellings.find(accepts) ?? spellings.map(matchLoosely).find((path) => path !== undefined && accepts(path))
  );
}

function findNearName(path: string): string | undefined {
  const folder = matchLoosely(dirname(path));
  if (folder === undefined) return undefined;
  const names = listFolder(folder);
  const wanted = fold(basename(path));
  const known = names.keys().take(MAX_NAMES_COMPARED).toArray();
  // Explorer hides extensions, so a name often lacks its own, or has it twice.
  const sameStem = known.find((name) => [wanted, parse(wanted).name].includes(parse(name).name));
  const [name] = names.get(sameStem ?? nearestName(wanted, known) ?? "") ?? [];
  return name && isFile(join(folder, name)) ? join(folder, name) : undefined;
}

/** Returns a question that names a file like the missing one, or "". Such a file is never used unasked. */
export function suggestPath(typed: string, folder: string): string {
  if (typed.length >= MAX_PATH_CHARACTERS) return "";
  // A path from another computer may end as a path here does.
  const parts = unquote(typed).split(/[\\/]/);
  const endings = parts.slice(1).map((_, index) => parts.slice(index + 1).join("/"));
  const near =
    endings
      .values()
      .map((ending) => findPath(ending, folder, isFile))
      .find(Boolean) ?? listSpellings(typed, folder).values().map(findNearName).find(Boolean);
  if (!near) return "";
  const short = relative(folder, near);
  return ` Did you mean ${short.startsWith("..") || isAbsolute(short) ? near : short}?`;
}

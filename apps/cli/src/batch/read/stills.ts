import { readdirSync } from "node:fs";
import { join, parse } from "node:path";
import { isFile } from "../../input/paths.ts";
import { readText } from "../../input/read.ts";
import { errorMessage, plural } from "../../terminal/print.ts";
import type { Columns } from "./columns.ts";
import { type Entry, isProblem, parseEntry, quote, type Reading } from "./row.ts";

const STILL = /\.(jpe?g|jfif|png|webp|gif|avif|hei[cf]|tiff?)$/i;
const CAPTION_EXTENSIONS = [".txt", ".caption"];
/** What Finder, Explorer, Office and photo programs leave in a folder. `._NAME.jpg` is not a picture. */
const LITTER =
  /^(\.|~\$|(e?h?thumbs\.db|desktop\.ini|Icon\r|__MACOSX|\$RECYCLE\.BIN|@eaDir)$)|\.(xmp|aae)$|:Zone\.Identifier$/i;
const MAX_NAMES_LISTED = 5;

const NATURAL = new Intl.Collator("en", { numeric: true });
const fold = (name: string): string => name.normalize().toLowerCase();

/** Extensions are compared last, so that `a.png` comes before `a-2.png`. */
const compareNames = (a: string, b: string): number =>
  NATURAL.compare(parse(a).name, parse(b).name) || (a < b ? -1 : 1);

async function readStill(
  folder: string,
  still: string,
  caption: string | undefined,
  line: number,
  columns: Columns,
  encoding?: string,
): Promise<Entry> {
  const { name } = parse(still);
  try {
    const prompt = caption === undefined ? "" : (await readText(join(folder, caption), encoding)).trim();
    if (prompt === "" && !columns.hasPrompt)
      return {
        line,
        message: `${still} has no prompt. Write one in ${caption ?? `${name}.txt`}, or add --prompt.`,
      };
    const entry = parseEntry(line, Object.entries({ prompt, image: `./${still}`, filename: name }), columns);
    return isProblem(entry) ? { line, message: `${caption}: ${entry.message}` } : entry;
  } catch (error) {
    return { line, message: errorMessage(error) };
  }
}

/** Makes a job of each picture in a folder. Its `line` is its position in natural order, in which 2 comes before 10. */
export async function readStills(folder: string, columns: Columns, encoding?: string): Promise<Reading> {
  const names = readdirSync(folder)
    .filter((name) => !LITTER.test(name))
    .sort(compareNames);
  const stills = names.filter((name) => STILL.test(name) && isFile(join(folder, name)));
  if (stills.length === 0)
    throw new Error(
      "It is a folder with no JPEG, PNG, WebP, GIF, AVIF, HEIC or TIFF pictures. Folders inside it are not searched.",
    );
  const byName = new Map(names.map((name) => [fold(name), name]));
  const unused = new Set(names);
  const entries: Entry[] = [];
  for (const still of stills) {
    const caption = [still, parse(still).name]
      .flatMap((stem) => CAPTION_EXTENSIONS.map((extension) => byName.get(fold(stem + extension))))
      .find(Boolean);
    unused.delete(still);
    unused.delete(caption ?? "");
    entries.push(await readStill(folder, still, caption, entries.length + 1, columns, encoding));
  }
  const listed = [...unused].slice(0, MAX_NAMES_LISTED).map(quote).join(", ");
  const message = `Skipped ${plural(unused.size, "item")} that cannot be a still or its caption: ${listed}${unused.size > MAX_NAMES_LISTED ? " and more" : ""}.`;
  return { entries, notes: unused.size > 0 ? [{ line: 0, message }] : [] };
}

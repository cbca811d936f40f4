import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./process.ts";

/** The code blocks of one language in a page of the docs. */
export function blocksOf(page: string, language: string) {
  const text = readFileSync(join(ROOT, page), "utf8");
  return [...text.matchAll(new RegExp(`^\`\`\`${language}\n(.+?)^\`\`\`$`, "gms"))].map(([, code]) => code);
}

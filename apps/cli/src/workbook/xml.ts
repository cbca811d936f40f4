import { Parser } from "saxen";
import { damaged } from "./zip.ts";

/** The most elements that one element may hold. A row has at most 16,384 cells, of a few elements each. */
const MAX_DESCENDANTS = 200_000;
const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

/** Names have no namespace prefix, because programs choose different ones. */
export interface Element {
  name: string;
  attributes: Record<string, string | undefined>;
  children: Element[];
  text: string;
}

const dropPrefix = (name: string): string => name.slice(name.indexOf(":") + 1);

/** saxen's own decoder corrupts characters beyond U+FFFF, such as emoji. */
const decodeEntities = (text: string): string =>
  text.replace(/&(?:#(x[\da-f]+|\d+)|(amp|lt|gt|quot|apos));/gi, (whole, code, name) =>
    code ? String.fromCodePoint(Math.min(Number(`0${code}`), 0x10ffff)) : (ENTITIES[name] ?? whole),
  );

/** Calls `visit` with each element that has one of these names. Only one of them is in memory at a time. */
export function forEachElement(xml: string, names: string[], visit: (element: Element) => void): void {
  if (xml === "") return;
  const open: Element[] = [];
  let count = 0;
  const addText = (text: string) => {
    const element = open.at(-1);
    if (element) element.text += text;
  };
  new Parser()
    .on("openTag", (prefixed, getAttributes) => {
      const name = dropPrefix(prefixed);
      if (open.length === 0 && !names.includes(name)) return;
      count = open.length === 0 ? 0 : count + 1;
      if (count > MAX_DESCENDANTS) throw damaged();
      const element: Element = { name, attributes: {}, children: [], text: "" };
      for (const [key, value] of Object.entries(getAttributes()))
        element.attributes[dropPrefix(key)] = decodeEntities(value);
      open.at(-1)?.children.push(element);
      open.push(element);
    })
    .on("closeTag", () => {
      const element = open.pop();
      if (element && open.length === 0) visit(element);
    })
    .on("text", (text) => addText(decodeEntities(text)))
    .on("cdata", addText)
    .on("error", () => {
      throw damaged();
    })
    .parse(xml);
}

export function findElements(xml: string, name: string): Element[] {
  const found: Element[] = [];
  forEachElement(xml, [name], (element) => found.push(element));
  return found;
}

export const isTrue = (attribute: string | undefined): boolean => attribute === "1" || attribute === "true";

import { readFileSync } from "node:fs";
import { MODEL_ALIASES, type ModelAlias } from "@capstan/catalog";
import { expect, test } from "vitest";
import { FIELD_TABLES, MISSING_FOR_ALL, type MissingFeature, NAMED_SIZES, REQUEST_FIELDS } from "./table.ts";

const page = readFileSync(new URL("../../../../docs/clients/names.md", import.meta.url), "utf8");

/** Returns the cells of the table under a heading, without its header. */
function readTable(heading: string): string[][] {
  const section = page.split(/^#+ /m).find((each) => each.startsWith(`${heading}\n`)) ?? "";
  const rows = section.split("\n").filter((line) => line.startsWith("|"));
  return rows.slice(2).map((row) =>
    row
      .split("|")
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );
}

const code = (values: readonly unknown[]): string => values.map((value) => `\`${value}\``).join(", ");
const KINDS = Object.entries(FIELD_TABLES);

/** Makes one row of the rows that differ only in their first cell, which names a kind. */
function mergeKinds(rows: string[][]): string[][] {
  const groups = Map.groupBy(rows, (row) => row.slice(1).join("|"));
  return [...groups.values()].map((same) => [
    same.map(([kind]) => kind).join(", "),
    ...(same[0] ?? []).slice(1),
  ]);
}

const describeAlias = ({ name, model, mode, defaults }: ModelAlias): string[] => [
  code([name]),
  code([model]),
  mode ? code([mode]) : "",
  code(Object.entries(defaults).map(([field, value]) => `${field}: ${value}`)),
];

const describeMissing = ({ names, accepted, advice }: MissingFeature): string[] => [
  code(names),
  accepted === "any" ? "Any" : code(accepted) || "None",
  advice ?? "",
];

const TABLES = {
  Models: MODEL_ALIASES.map(describeAlias),
  "Other names": [
    ...Object.entries(REQUEST_FIELDS).flatMap(([field, names]) =>
      names.length > 0 ? [["all", code([field]), code(names)]] : [],
    ),
    ...mergeKinds(
      KINDS.flatMap(([kind, { aliases }]) =>
        Object.entries(aliases).map(([field, names]) => [kind, code([field]), code(names)]),
      ),
    ),
  ],
  "Named sizes": [...NAMED_SIZES].map((pair) => pair.map((cell) => code([cell]))),
  "Values that mean unset": mergeKinds(
    KINDS.flatMap(([kind, { unset }]) =>
      Object.entries(unset).map(([field, values]) => [kind, code([field]), code(values)]),
    ),
  ),
  "Features that Capstan lacks": [
    ...MISSING_FOR_ALL.map((feature) => ["all", ...describeMissing(feature)]),
    ...mergeKinds(
      KINDS.flatMap(([kind, { missing }]) => missing.map((feature) => [kind, ...describeMissing(feature)])),
    ),
  ],
};

test.each(Object.entries(TABLES))("the page's table of %s equals the gateway's", (heading, rows) => {
  expect(readTable(heading)).toEqual(rows);
});

test("the page explains exactly the fields that are converted", () => {
  const explained = readTable("Converted fields").flatMap(([names = ""]) =>
    names.replaceAll("`", "").split(", "),
  );
  const converted = KINDS.flatMap(([, table]) => table.converted);
  const ofOneModel = MODEL_ALIASES.flatMap(({ fields = {} }) => Object.keys(fields));
  expect(new Set(explained)).toEqual(new Set([...converted, ...ofOneModel]));
});

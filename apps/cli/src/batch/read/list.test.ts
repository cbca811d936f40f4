import { expect, test } from "vitest";
import { listFields, listNotes, readSaved } from "../../../test/files.ts";
import { expandRows } from "../jobs.ts";

const listPrompts = (reading) => listFields(reading).map(({ prompt }) => prompt);

const OPENING = "Certainly! Here are two prompts for the trailer:";
const CLOSING = "Would you like me to make them darker?";
const PROMPTS = ["A kite climbs over dunes, at dusk", "Waves - grey ones - roll in"];
const [KITE, WAVES] = PROMPTS;

test.each([
  [
    "titles and a wrapped line",
    `1. **Kite** — “A kite climbs over dunes,\n   at dusk”\n2. **Sea:** "${WAVES}"`,
  ],
  ["bullets", `- ${KITE}\n\n• ${WAVES}`],
  ["bold numbers above quotations", `**1. Kite**\n\n> ${KITE}\n\n**2. Sea**\n> *${WAVES}*`],
  ["headings", `### 1) Kite\n${KITE}\n\n---\n\n### 2) Sea\n- **Prompt:** ${WAVES}`],
  ["labels", `**Prompt 1:** ${KITE}\n\nPrompt 2: ${WAVES}`],
  ["plain lines", `${KITE}\n${WAVES}`],
  ["a fence", `\`\`\`\n${KITE}\n${WAVES}\n\`\`\``],
  ["fenced JSON", `\`\`\`json\n${JSON.stringify(PROMPTS)}\n\`\`\``],
  ["a table", `| # | Prompt |\n|---|---|\n| 1 | ${KITE} |\n| 2 | ${WAVES} |`],
])("a chat's reply with %s gives its prompts, and names what was skipped", async (_, list) => {
  const batch = await readSaved("a.txt", `${OPENING}\n\n${list}\n\n***\n${CLOSING}\n`);
  expect(listPrompts(batch)).toEqual(PROMPTS);
  expect(listNotes(batch).at(0)).toMatch(/^1: "Certainly!.* skipped\.$/);
  expect(listNotes(batch).at(-1)).toMatch(/"Would you like.* skipped\.$/);
});

test("no-break spaces from a web page do not hide a chat's reply", async () => {
  const chat = `${OPENING}\n1. ${KITE}\n2. ${WAVES}\n${CLOSING}`.replaceAll(" ", "\u00a0");
  expect(listPrompts(await readSaved("a.txt", chat))).toEqual(PROMPTS);
});

test("a plain file keeps each line as it is, with a warning for those that look wrong", async () => {
  const lines = [
    "1. a kite",
    "2. **a boat**",
    "Here are three numbers:",
    '"quoted"',
    "  indented",
    "#hashtag",
    "no\u00a0break",
    "Let me know if 7 is prime",
  ];
  const batch = await readSaved("a.txt", `# a comment\n${lines.join("\n")}\nlast\n-----\n`);
  expect(listPrompts(batch)).toEqual([...lines.map((line) => line.trim()), "last"]);
  expect(batch.notes.map(({ line }) => line)).toEqual([2, 3, 4, 9, 11]);
});

test("a plain file's jobs have the keys that were released", async () => {
  const { entries } = await readSaved("a.txt", "1. a kite\n---\n2. a café\n2. a café");
  const sweep = { models: ["capstan/test-video"], seeds: [], defaults: {}, routing: {}, folder: "." };
  expect((await expandRows(entries, sweep)).jobs.map(({ key }) => key)).toEqual([
    "4088ae1917b0f8288d608f13ee4430ee",
    "ed283a3846469dd09e30f20fa3fc8658",
    "6e5a83cd5433a91768657e162a71cb87",
  ]);
});

test("--format chooses between the lines and the list", async () => {
  const chat = `${OPENING}\n1. a\n2. b`;
  const lines = await readSaved("a.txt", chat, { format: "text" });
  expect(listPrompts(lines)).toEqual(chat.split("\n"));
  expect(listNotes(lines)[0]).toMatch(/^1: .*a chat's own words, but it is a job/);
  expect(listPrompts(await readSaved("a.txt", "Voici :\n1. a\n2. b", { format: "list" }))).toEqual([
    "a",
    "b",
  ]);
  await expect(readSaved("a.txt", "a\nb", { format: "list" })).rejects.toThrow(
    "no numbered or bulleted list",
  );
});

import iconv from "iconv-lite";
import { describe, expect, test } from "vitest";
import { listFields, listNotes, readSaved } from "../../../test/files.ts";
import { decodeText } from "../../input/decode.ts";

const read = async (name, content, flags = {}) => (await readSaved(name, content, flags)).entries;
const readFields = async (name, content, flags = {}) => listFields(await readSaved(name, content, flags));

const PROMPTS = ['A café at dusk, “quiet” — it’s "late"', "A kite; red"];
const JOBS = [
  { prompt: PROMPTS[0], duration: 2.5, seed: 0, audio: false, negative_prompt: "blur" },
  { prompt: PROMPTS[1], seed: 1234567 },
];
const QUOTED = `"${PROMPTS[0].replaceAll('"', '""')}"`;
const CSV = `prompt,duration,seed,audio,negative_prompt\n${QUOTED},2.5,0,false,blur\nA kite; red,,1234567,,\n`;

const CLEAN = {
  "jobs.csv": [CSV, JOBS],
  "jobs.json": [JSON.stringify(JOBS, null, 2), JOBS],
  "jobs.jsonl": [JOBS.map((job) => `${JSON.stringify(job)}\n`).join(""), JOBS],
  "jobs.txt": [`${PROMPTS.join("\n")}\n`, PROMPTS.map((prompt) => ({ prompt }))],
};

const SAVINGS = {
  "as it is": (text) => text,
  "with a byte-order mark": (text) => `\ufeff${text}`,
  "as UTF-16": (text) => iconv.encode(text, "utf-16le", { addBOM: true }),
  "as big-endian UTF-16": (text) => iconv.encode(text, "utf-16be", { addBOM: true }),
  "as UTF-16 with no mark": (text) => iconv.encode(text, "utf-16le"),
  "as Windows-1252": (text) => iconv.encode(text, "windows-1252"),
  "in a Markdown fence": (text) => `\`\`\`csv\n${text.trimEnd()}\n\`\`\`\n`,
  "with CRLF": (text) => text.replaceAll("\n", "\r\n"),
  "with CR": (text) => text.replaceAll("\n", "\r"),
  "with blank lines": (text) => `\n \n${text.replaceAll("\n", "\n\n")}\n`,
  "with no last line feed": (text) => text.trimEnd(),
  "with decomposed accents": (text) => text.normalize("NFD"),
};

describe.each(Object.entries(CLEAN))("%s", (name, [text, jobs]) => {
  test.each(Object.keys(SAVINGS))("gives the same jobs %s", async (way) => {
    expect(await readFields(name, SAVINGS[way](text))).toEqual(jobs);
  });
  test("is recognised without an extension", async () =>
    expect(await readFields("jobs", text)).toEqual(jobs));
});

test.each([
  [
    "semicolons and decimal commas",
    "a.csv",
    `Prompt;Duration (s);SEED;Audio;Negative Prompt\n${QUOTED};2,5;0;FALSCH;blur\n"A kite; red";;1.234.567;;\n;;;;`,
  ],
  ["a title and a note", "a.csv", `Prompts,,,,\nFor "the launch, in May\n,,,,\n${CSV}`],
  ["Excel's sep line", "a.csv", `sep=,\n${CSV}`],
  [
    "Excel's Unicode Text",
    "a.txt",
    `prompt\tduration\tseed\taudio\tnegativePrompt\n${QUOTED}\t2.5\t0\tFALSE\tblur\nA kite; red\t\t"1,234,567"`,
  ],
  [
    "padding and spare columns",
    "a.csv",
    ` prompt , duration ,seed,audio,negative-prompt,,\n ${QUOTED}, 2.50 , 0.0, no, blur ,,\nA kite; red\u00a0,,1234567`,
  ],
  ["a data frame's row numbers", "a.csv", CSV.replace(/^/gm, "9,").replace(/^9/, "").replace(/9,$/, "")],
  ["a header that is repeated", "a.csv", CSV.replace("\nA kite", `\n${CSV.split("\n")[0]}\nA kite`)],
  ["the API's own shape, wrapped", "a.json", JSON.stringify({ jobs: JOBS.map((input) => ({ input })) })],
  [
    "comments and trailing commas",
    "a.json",
    `// mine\n[${JOBS.map((job) => `${JSON.stringify(job)},`).join("\n")}]`,
  ],
  ["JSON Lines named .json", "a.json", CLEAN["jobs.jsonl"][0]],
  ["JSON named .jsonl", "a.jsonl", CLEAN["jobs.json"][0]],
  [
    "text for numbers, and null",
    "a.json",
    JSON.stringify([
      { ...JOBS[0], duration: "2,5" },
      { Prompt: PROMPTS[1], seed: "1234567", fps: null },
    ]),
  ],
])("a file with %s gives the same jobs", async (_, name, text) => {
  expect(await readFields(name, text)).toEqual(JOBS);
});

test("a single column keeps its commas, and a spreadsheet's 16:09:00 is a shape", async () => {
  expect(await readFields("a.csv", "Prompt\nA kite, red; small\n")).toEqual([
    { prompt: "A kite, red; small" },
  ]);
  expect(await readFields("a.csv", "prompt,aspect ratio\na,16:09:00")).toEqual([
    { prompt: "a", aspect_ratio: "16:9" },
  ]);
});

test("a bad row is named by the line that it starts on, and spoils no other", async () => {
  const text = 'Title\n\nprompt,seed\n"two\nlines",1\n\na kite, red,2\nb,4.29E+09\nc,42.000\nd,３\nTotal,4';
  expect((await read("a.csv", text)).map(({ line, message }) => [line, message])).toEqual([
    [4, undefined],
    [7, expect.stringContaining("put that cell in quotes")],
    [8, expect.stringContaining("a spreadsheet has rounded")],
    [9, expect.stringContaining("could be 42 or 42000")],
    [10, undefined],
    [11, expect.stringContaining("a row of totals")],
  ]);
  expect(await read("a.jsonl", '{"prompt":"a"}\n{"prompt":\n\n{"prompt":"a","prompt":"b"}')).toMatchObject([
    { line: 1 },
    { line: 2, message: expect.stringContaining("not valid JSON") },
    { line: 4, message: expect.stringContaining("given twice") },
  ]);
});

test("an unknown column is a typo, unless it is named as the user's own", async () => {
  expect(await readFields("a.csv", "prompt,durration\na,1")).toEqual([
    expect.stringContaining("Did you mean `duration`?"),
  ]);
  expect(
    (await read("a.csv", "prompt,Notes,metadata.Order,Client\na,mine,7,b", { metadata: ["client"] }))[0]
      .metadata,
  ).toEqual({ Notes: "mine", Order: "7", Client: "b" });
});

test.each([
  ["windows-1251", "Змей над дюнами"],
  ["windows-1250", "Żółta łódź"],
  ["windows-1250", "Řeka teče městem"],
  ["windows-1250", "Mały kot był tu"],
  ["windows-1254", "Kırmızı uçurtma"],
  ["shift_jis", "砂丘の凧"],
  ["macintosh", "A café, it’s late"],
  ["cp850", "Un café très tôt"],
])("%s is never guessed at, and is read when named", async (encoding, prompt) => {
  const bytes = iconv.encode(`first\n${prompt}`, encoding);
  await expect(read("a.txt", bytes)).rejects.toThrow(/line 2 .* name it with --encoding\.$/);
  expect((await readFields("a.txt", bytes, { encoding }))[1]).toEqual({ prompt });
});

test.each([
  ["a.csv", "a kite,5\na boat,3", "no header"],
  ["a.csv", 'prompt\nfine\n"never closed\nmore', "Line 3 opens a quote"],
  ["a.json", '[\n"a",\n"b" "c"\n]', "Line 3"],
  ["a.rtf", "{\\rtf1\\ansi a kite}", "rich text"],
  ["a.md", "| Shot | Description |\n|---|---|\n| 1 | a kite |", "--column"],
  ["a.csv", "PK\x03\x04", "damaged or incomplete"],
])("%s holding %j says why it cannot be read", async (name, text, cause) => {
  await expect(read(name, text)).rejects.toThrow(cause);
});

test("German text with signs of measure is read as Windows-1252, and a wrong --encoding is pointed out", async () => {
  const prompt = "Schöne Gärten, 4×4 Beete, 12 m², ½ Tag";
  const bytes = iconv.encode(`prompt;duration\r\n${prompt};1,5`, "windows-1252");
  expect(await readFields("a.csv", bytes)).toEqual([{ prompt, duration: 1.5 }]);
  expect(decodeText(bytes, "windows-1251").assumption).toMatch(/line 2 has "Schцne".* wrong encoding/);
  expect(decodeText(Buffer.from(prompt), "windows-1252").assumption).toContain("looks like UTF-8");
  expect(decodeText(bytes, "windows-1252").assumption).toBeUndefined();
});

test.each([
  ["Aspect Ratio", "4:09:00 PM", "16:9"],
  ["Aspect Ratio", "9:16:00\u202fAM", "9:16"],
  ["Aspect Ratio", "4:03 a.m.", "4:3"],
  ["Aspect Ratio", "0.672916667", "16:9"],
  ["Aspect Ratio", "0.5625", "0.5625"],
  ["Aspect Ratio", "2.39:1", "2.39:1"],
  ["Duration", "0:00:05", 5],
  ["Duration （s）", "00:07", 7],
  ["Duration", "1:00", 60],
  ["Duration", "00:02.5", 2.5],
  ["Duration", "12:00:05 AM", 5],
  // The gateway reads this, and a number in its place would change the job's key.
  ["Duration", "5 sec", "5 sec"],
])("%s %s is read as %s", async (heading, text, value) => {
  const [fields] = await readFields("a.csv", `prompt,${heading}\na,${text}`);
  expect(Object.values(fields)).toEqual(["a", value]);
});

test.each([
  ["Length (s)", "0:05:00", "It could be 5 or 300 seconds."],
  ["Length (s)", "01. Mai", "It is a date"],
  ["Aspect Ratio", "16-Sep", "It is a date"],
  ["Aspect Ratio", "9/16/2026", "It is a date"],
  ["Negative Prompt", "#REF!", "That is a spreadsheet's error."],
  ["Model", "#NV", "That is a spreadsheet's error."],
  ["SEED", "4.29E+09", "It is a number that a spreadsheet has rounded."],
])("a message about %s %s names the line, the heading and the value", async (heading, text, cause) => {
  const column = heading.startsWith("Length") ? ["length=duration"] : [];
  expect(await read("a.csv", `prompt,${heading}\na,${text}`, { column })).toEqual([
    { line: 2, message: expect.stringContaining(`\`${heading}\` is "${text}". ${cause}`) },
  ]);
});

test("a spreadsheet's error is never a prompt, in any format, and is harmless in a note", async () => {
  for (const [name, text] of [
    ["a.csv", "prompt\n#N/A"],
    ["a.txt", "#DIV/0!"],
    ["a.json", '["#VALUE!"]'],
  ])
    expect(await readFields(name, text)).toEqual([expect.stringContaining("a spreadsheet's error")]);
  const batch = await readSaved("a.csv", "prompt,notes\n#NVIDIA logo,#N/A\nA #REF! at dusk\nTBD\n=A1&B1");
  expect(listFields(batch)).toHaveLength(4);
  expect(listNotes(batch)).toEqual([
    expect.stringMatching(/^3: .*error in it/),
    expect.stringMatching(/^4: .*placeholder/),
    expect.stringMatching(/^5: .*formula/),
  ]);
});

test("a Markdown table's rules and the words around it are not jobs", async () => {
  const table = "| **Prompt** | Seed |\n|:---|--:|\n| a \\| b | 1 |\n|---|---|\n| c | 2 |";
  const batch = await readSaved("a.md", `Your shots\n\n${table}\n\nEnjoy!`);
  expect(listFields(batch)).toEqual([
    { prompt: "a | b", seed: 1 },
    { prompt: "c", seed: 2 },
  ]);
  expect(listNotes(batch)).toEqual([
    expect.stringMatching(/^1: .*above the header/),
    expect.stringMatching(/^6: .*a rule/),
    expect.stringMatching(/^9: .*outside the table/),
  ]);
});

describe("--column", () => {
  const SHOTS = "Shot,Description,Status,Notes\n1A,a kite,done,blur";

  test("maps a heading, in either order, and can ignore one", async () => {
    const column = ["description=prompt", "Status=", "negative_prompt=Notes"];
    const [row] = await read("a.csv", SHOTS, { column });
    expect([row.fields, row.metadata]).toEqual([
      { prompt: "a kite", negative_prompt: "blur" },
      { Shot: "1A" },
    ]);
    expect(await readFields("a.json", '[{"text":"a"}]', { column: ["text=prompt"] })).toEqual([
      { prompt: "a" },
    ]);
  });

  test("is suggested, and its mistakes are named", async () => {
    await expect(read("a.csv", SHOTS)).rejects.toThrow('--column "HEADING=prompt"');
    await expect(read("a.csv", SHOTS, { column: ["Description"] })).rejects.toThrow(
      "as in Description=prompt",
    );
    await expect(read("a.csv", SHOTS, { column: ["Description=promt"] })).rejects.toThrow(
      "Did you mean `prompt`?",
    );
    await expect(read("a.csv", SHOTS, { column: ["Descripton=prompt"] })).rejects.toThrow(
      '--column names "Descripton"',
    );
    expect(
      await readFields("a.csv", "prompt,Action\na,b", { column: ["Action=prompt", "Secs=duration"] }),
    ).toEqual([
      expect.stringContaining('--column names "Secs", but the headings are "prompt", "Action".'),
      expect.stringContaining('twice, as "prompt" and "Action"'),
    ]);
  });
});

test("--prompt fills the rows that have none", async () => {
  expect(await readFields("a.csv", "image\na.png", { prompt: "zoom" })).toEqual([
    { image: "a.png", prompt: "zoom" },
  ]);
  expect(await readFields("a.csv", "prompt,seed\nown,1\n,2", { prompt: "zoom" })).toMatchObject([
    { prompt: "own" },
    { prompt: "zoom" },
  ]);
});

import { expect, test } from "vitest";
import { listFields, listNotes, makeFolder } from "../../../test/files.ts";
import { readBatch } from "./read.ts";

const LITTER = {
  ".DS_Store": "",
  "._shot 2.png": "",
  "Thumbs.db": "",
  "desktop.ini": "",
  "__MACOSX/a.png": "",
};

test("stills come in natural order, each with its caption or else --prompt", async () => {
  const folder = makeFolder({
    ...LITTER,
    "shot 10.JPG": "",
    "Shot 10.jpg.txt": "\ufefftenth\r\n",
    "shot 2.png": "",
    "shot 2.txt": "second",
    "shot 2-b.heic": "",
    "Shot 3 cafe\u0301.webp": "",
    "shot 3 café.caption": "third",
  });
  const batch = await readBatch(folder, { prompt: "push in" });
  expect(listFields(batch)).toEqual([
    { image: "./shot 2.png", prompt: "second" },
    { image: "./shot 2-b.heic", prompt: "push in" },
    { image: "./Shot 3 cafe\u0301.webp", prompt: "third" },
    { image: "./shot 10.JPG", prompt: "tenth" },
  ]);
  expect([batch.folder, batch.notes]).toEqual([folder, []]);
});

test("a still without a prompt is a problem, and other files are named", async () => {
  const batch = await readBatch(makeFolder({ "a.png": "", "b.psd": "", "c.txt": "x", "more/d.png": "" }), {});
  expect(listFields(batch)).toEqual(["a.png has no prompt. Write one in a.txt, or add --prompt."]);
  expect(listNotes(batch)).toEqual([expect.stringContaining('"b.psd", "c.txt", "more"')]);
  await expect(readBatch(makeFolder(LITTER), {})).rejects.toThrow("a folder with no JPEG");
});

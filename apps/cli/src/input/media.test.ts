import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { makeFolder } from "../../test/files.ts";
import { resolveMediaPaths } from "./media.ts";
import { readText } from "./read.ts";

const STILL = "My Stills/cafe\u0301 (1).png";
const SCREENSHOT = "Screenshot at 9.41.00\u202fAM.png";

const findImage = async (image: string, folder: string) => (await resolveMediaPaths({ image }, folder)).image;

test.each<[string, (folder: string) => string]>([
  ["in Explorer's quotes", (folder) => `"${join(folder, STILL)}"`],
  ["in Finder's quotes", (folder) => `'${join(folder, STILL)}'`],
  ["with a direction mark", (folder) => `\u202a${join(folder, STILL)}`],
  ["with a shell's escapes", () => "My\\ Stills/cafe\u0301\\ \\(1\\).png"],
  ["as a file URL", (folder) => pathToFileURL(join(folder, STILL)).href],
  ["with composed accents", () => STILL.normalize()],
  ["in another case, with quotes and backslashes", () => '"my stills\\CAFÉ (1).PNG"'],
])("a path %s is understood", async (_, type) => {
  const folder = makeFolder({ [STILL]: "" });
  const found = String(await findImage(type(folder), folder));
  // A file system that ignores case finds the file under the typed name.
  expect(found.normalize().toLowerCase()).toBe(join(folder, STILL).normalize().toLowerCase());
});

test("the name as it was typed wins, and a quoted URL is a URL", async () => {
  const folder = makeFolder({ "'a.png'": "", "a.png": "", [SCREENSHOT]: "" });
  expect(await findImage("'a.png'", folder)).toBe(join(folder, "'a.png'"));
  expect(await findImage("Screenshot at 9.41.00 AM.png", folder)).toBe(join(folder, SCREENSHOT));
  expect(await findImage('"https://example.com/a.png"', folder)).toBe("https://example.com/a.png");
});

test.each([
  ["stills/beach", " Did you mean stills/beach.jpeg?"],
  ["stills/beach.png", " Did you mean stills/beach.jpeg?"],
  ["Stills/baech.jpeg", " Did you mean stills/beach.jpeg?"],
  ["C:\\Users\\Ann\\stills\\beach.jpeg", " Did you mean stills/beach.jpeg?"],
  ["stills/mountain.png", ""],
  ["stills/beach.jpeg/inside", ""],
])("%s is not used, and the message ends %j", async (typed, suggestion) => {
  await expect(findImage(typed, makeFolder({ "stills/beach.jpeg": "" }))).rejects.toMatchObject({
    message: `There is no file ${typed}.${suggestion}`,
  });
});

test("a file of inputs is found in the same ways", async () => {
  const folder = makeFolder({ "my shot.json": "{}" });
  expect(await readText(pathToFileURL(join(folder, "my shot.json")).href)).toBe("{}");
  await expect(readText(join(folder, "my shot.jsn"))).rejects.toThrow(
    /no such file\. Did you mean .*my shot\.json\?/,
  );
});

import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { PLANTED } from "../test/simulation/planted.ts";
import { simulate } from "../test/simulation/simulate.ts";

const MAIN = new URL("../test/simulation/main.ts", import.meta.url).pathname;

test("a seed replays exactly", async () => {
  expect(await simulate(7)).toEqual(await simulate(7));
});

test.each(Object.entries(PLANTED))(
  "a planted %s is caught, and its seed is printed",
  async (name, { report }) => {
    await expect(
      promisify(execFile)(process.execPath, [MAIN, "--plant", name, "--seeds", "40"]),
    ).rejects.toMatchObject({
      stderr: expect.stringMatching(new RegExp(`^Seed \\d+: .*${report}`)),
    });
  },
);

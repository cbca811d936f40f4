import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { PLANTED } from "../test/simulation/planted.ts";
import { simulate } from "../test/simulation/simulate.ts";

const MAIN = new URL("../test/simulation/main.ts", import.meta.url).pathname;

test("the promises hold through every kind of fault, and jobs end in every way", async () => {
  const [seen, money] = [new Set(), new Set()];
  for (let seed = 1; seed <= 25; seed++) {
    const { endings, faultCounts, queueCounts, moneyCounts } = await simulate(seed);
    for (const [name, count] of Object.entries(moneyCounts)) if (count > 0) money.add(name);
    for (const name of [
      ...endings.map(([status]) => status),
      ...Object.keys({ ...faultCounts, ...queueCounts }),
    ])
      seen.add(name);
  }
  const expected =
    "completed failed cancelled lose mute repeat delay reset late moved returned rebuilt wiped declined";
  expect(seen).toEqual(new Set(expected.split(" ")));
  expect([...money]).toEqual(
    expect.arrayContaining([
      ...[
        "paid",
        "refund",
        "fraud warning",
        "dispute: win",
        "dispute: lose",
        "dispute: prevent",
        "written off",
      ],
      ...["lost event", "repeated event", "payout", "reversed transfer", "empty wallet"],
    ]),
  );
});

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

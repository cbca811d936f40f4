import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { SLOW_TO_FIND } from "../../apps/gateway/test/simulation/planted.ts";
import { simulate } from "../../apps/gateway/test/simulation/simulate.ts";
import { cleanUp, Program, ROOT } from "../support/process.ts";

const MAIN = join(ROOT, "apps/gateway/test/simulation/main.ts");

afterAll(cleanUp);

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

test.each(Object.entries(SLOW_TO_FIND))("the simulation catches a planted %s", async (name, { report }) => {
  const simulation = new Program(process.execPath, [MAIN, "--plant", name, "--seeds", "150"]);
  await simulation.exited;
  expect(simulation.stderr).toMatch(new RegExp(`^Seed \\d+: .*${report}`));
});

import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { SLOW_TO_FIND } from "../../apps/gateway/test/simulation/planted.ts";
import { cleanUp, Program, ROOT } from "../support/process.ts";

const MAIN = join(ROOT, "apps/gateway/test/simulation/main.ts");

afterAll(cleanUp);

test.each(Object.entries(SLOW_TO_FIND))("the simulation catches a planted %s", async (name, { report }) => {
  const simulation = new Program(process.execPath, [MAIN, "--plant", name, "--seeds", "150"]);
  await simulation.exited;
  expect(simulation.stderr).toMatch(new RegExp(`^Seed \\d+: .*${report}`));
});

import { join } from "node:path";
import { build } from "esbuild";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { expect, onTestFinished, test } from "vitest";
import { ROOT } from "../support/process.ts";

test("with 10,000 customers, keys and wallets, admitting a job reads no more rows than with 10", {
  timeout: 240_000,
}, async () => {
  const entryPoints = [join(ROOT, "tests/support/metering/row-counter.ts")];
  const { outputFiles } = await build({
    entryPoints,
    bundle: true,
    format: "esm",
    external: ["cloudflare:*"],
    write: false,
  });
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      modules: true,
      script: outputFiles[0].text,
      compatibilityDate: "2026-12-01",
      durableObjects: { COUNTER: { className: "Counter", useSQLite: true } },
      cf: false,
    }),
  );
  onTestFinished(() => miniflare.dispose());
  const measure = async (customers) =>
    (await fetch(new URL(`?customers=${customers}`, await miniflare.ready))).json();

  const [few, many] = [await measure(10), await measure(10_000)];
  expect([few.used, many.used]).toEqual([
    [0.000011, 0.000002, 0.000002],
    [0.010001, 0.000002, 0.000002],
  ]);
  expect([few.heldUsd, many.heldUsd]).toEqual([0.000002, 0.000002]);
  expect(few.rowsRead).toBeGreaterThan(10);
  expect(many.rowsRead).toBeLessThanOrEqual(few.rowsRead);
  console.log(`Rows read to admit a job: ${few.rowsRead} among 10 customers, ${many.rowsRead} among 10,000.`);
});

// fal's Python client, over TLS and through a relay that delays each direction.
import { globSync } from "node:fs";
import { join, relative } from "node:path";
import { expect, test } from "vitest";
import { falBuyer } from "../support/buying/fal.ts";
import { useRelay } from "../support/buying/relay.ts";
import { readSnippets } from "../support/guides.ts";
import { makeImage } from "../support/media/video.ts";
import { ROOT } from "../support/process.ts";
import { runPython } from "../support/python.ts";
import { useDemoAgent } from "../support/selling/demo-agent.ts";
import { deliver } from "../support/selling/provider.ts";
import { startReceiver } from "../support/stand-ins/receiver.ts";
import { eventually, useSharedMarket } from "../support/suite.ts";

const market = useSharedMarket();
useDemoAgent(market);
const relay = useRelay(market);

function python(args: string[], env: Record<string, string>) {
  const { host } = new URL(relay.url);
  const hosts = { FAL_RUN_HOST: `${host}/fal/run`, FAL_QUEUE_RUN_HOST: `${host}/fal/queue` };
  return runPython("clients", args, { ...relay.env, ...hosts, ...env });
}

/** Returns the package's own examples that make an image, with another model. The others upload a file to fal. */
function readExamples() {
  const [path] = globSync(join(ROOT, "tests/python/.venv/clients/lib/*/site-packages/fal_client-*/METADATA"));
  return readSnippets(relative(ROOT, path), "python")
    .filter((code) => code.includes("fal-ai/fast-sdxl") && !code.includes("upload"))
    .map((code) => code.replace("fal-ai/fast-sdxl", "capstan/test-image"));
}

test.concurrent.for([
  ["the snippet in docs/clients/fal.md", () => readSnippets("docs/clients/fal.md", "python")[0]],
  ["the README's `run`", () => readExamples()[0]],
  ["the README's `run_async`", () => readExamples()[1]],
  ["the README's `submit_async`", () => readExamples()[2]],
] as const)("%s prints an image's URL, and is charged once", async ([_, readCode]) => {
  const { key, jobs, expectJobs } = await falBuyer(market);
  const printed = await python(["-c", readCode()], {
    CAPSTAN_URL: relay.url,
    CAPSTAN_API_KEY: key,
    FAL_KEY: key,
  });
  await expectJobs("completed");
  expect(printed).toMatch(new RegExp(`^${relay.url}/media/.*${(await jobs())[0].id}`, "m"));
});

/** The jobs that each check in fal_checks.py must leave. */
const CHECKS = {
  subscribe: ["completed"],
  by_id: ["completed"],
  repeat_and_cancel: ["cancelled", "cancelled"],
  lost_reply: ["completed"],
  run_past_timeout: ["completed"],
  subscribe_past_timeout: ["cancelled"],
  errors: ["failed"],
};

test("it subscribes, looks up, cancels, retries and gets errors, and each call is charged once", async () => {
  const shops = {};
  for (const name of Object.keys(CHECKS)) shops[name] = await falBuyer(market);
  const receiver = await startReceiver();
  const sentBy = ({ key }, method: string) =>
    relay.requests.filter(
      (request) => request.method === method && request.headers.authorization === `Key ${key}`,
    );
  const hasSent = (shop, method: string, count: number) =>
    eventually(() => expect(sentBy(shop, method).length).toBeGreaterThanOrEqual(count));
  relay.loseReply(/^POST .*TEST-VIDEO/);
  const running = shops.run_past_timeout.provider.take();
  await shops.run_past_timeout.provider.listed();

  const buyers = Object.entries(shops).map(([name, { key, input }]) => [name, { key, input }]);
  await Promise.all([
    python([join(ROOT, "tests/python/fal_checks.py")], {
      BUYERS: JSON.stringify(Object.fromEntries(buyers)),
      HOOK_URL: receiver.url,
      PNG: makeImage(320, 180, "red").toString("base64"),
    }),
    ...[shops.subscribe, shops.by_id, shops.lost_reply].map(async (shop) => {
      await hasSent(shop, "GET", 2);
      await deliver(await shop.provider.take());
    }),
    hasSent(shops.run_past_timeout, "POST", 3).then(async () => deliver(await running)),
  ]);

  for (const [name, statuses] of Object.entries(CHECKS)) await shops[name].expectJobs(...statuses);
  expect(sentBy(shops.lost_reply, "POST")).toHaveLength(2);
  expect((await shops.subscribe.jobs())[0].mode).toBe("image_to_video");
  // Eight seconds allow five held polls. At the client's own pace there would be eleven, even through the relay.
  expect(sentBy(shops.subscribe_past_timeout, "GET").length).toBeLessThanOrEqual(7);
  await eventually(() => expect(receiver.requests).toMatchObject([{ event: { status: "OK" } }]));
});

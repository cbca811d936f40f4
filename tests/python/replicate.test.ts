import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { useTextServer } from "../support/buying/clients.ts";
import { useRelay } from "../support/buying/relay.ts";
import { readSnippets } from "../support/guides.ts";
import { SMALL_USD } from "../support/market.ts";
import { makeImage } from "../support/media/video.ts";
import { Program, ROOT } from "../support/process.ts";
import { runPython } from "../support/python.ts";
import { useDemoAgent } from "../support/selling/demo-agent.ts";
import { deliver } from "../support/selling/provider.ts";
import { openReceiver } from "../support/stand-ins/receiver.ts";
import { eventually, useSharedMarket } from "../support/suite.ts";

const market = useSharedMarket();
useDemoAgent(market);
useTextServer(market);
const relay = useRelay(market);
const plainRelay = useRelay(market, { tls: false });

const PNG = makeImage(64, 36, "red").toString("base64");
/** This is just over the longest timeout of Replicate's clients. */
const LONG_JOB_MS = 61_000;

const python = (environment: string, script: string) => (names: string[], env: Record<string, string>) =>
  runPython(environment, [join(ROOT, "tests/python", script), ...names], env);
const stable = python("clients", "replicate_1.py");
const beta = python("replicate-2", "replicate_2.py");

const envFor = (key: string, baseUrl: string) => ({
  ...relay.env,
  REPLICATE_BASE_URL: baseUrl,
  REPLICATE_API_TOKEN: key,
  REPLICATE_POLL_INTERVAL: "2",
  PNG,
});
const statusesOf = async (buyer) => (await buyer.generations.list()).data.map(({ status }) => status);

async function javascript(_names: string[], env: Record<string, string>) {
  const code = `import Replicate from "replicate";
    const replicate = new Replicate({ baseUrl: process.env.REPLICATE_BASE_URL });
    const input = { prompt: "a kite", size: "320x180", duration: 1 };
    const output = await replicate.run("capstan/test-video", { input });
    console.log(output.url().protocol, await (await output.blob()).slice(4, 8).text());`;
  const program = new Program(process.execPath, ["--input-type=module", "--eval", code], {
    cwd: join(ROOT, "tests"),
    env,
  });
  expect(await program.exited, program.stderr).toBe(0);
  expect(program.stdout).toBe("https: ftyp\n");
}

test.concurrent.each([
  ["Python's stable client", stable, "/replicate", "long_run"],
  ["Python's stable client with `wait=20`", stable, "/replicate", "short_wait"],
  ["Python's client 2.x", beta, "/replicate/v1", "long_run"],
  ["JavaScript's client", javascript, "/replicate/v1", ""],
])("%s gets the output of a job that outlasts its timeout, and pays once", async (_, run, path, example) => {
  const [buyer, provider] = [await market.organization(), await market.provider()];
  const customer = await buyer.customer("acme", { providers: [provider.id] });
  async function deliverLate() {
    const isOld = async () => {
      const first = (await customer.generations.list()).data.at(-1);
      expect(Date.now() - Date.parse(first.created_at)).toBeGreaterThan(LONG_JOB_MS);
    };
    await vi.waitFor(isOld, { timeout: 2 * LONG_JOB_MS, interval: 1000 });
    await deliver(await provider.take());
  }
  await Promise.all([run([example], envFor(customer.key, relay.url + path)), deliverLate()]);
  expect((await buyer.generations.list()).data).toMatchObject([{ usage: { cost_usd: SMALL_USD } }]);
  // A retry would also end in one job, so this checks that the first reply came in time.
  const posts = relay.requests.filter(
    ({ method, headers }) => method === "POST" && headers.authorization.endsWith(customer.key),
  );
  expect(posts).toHaveLength(1);
});

test.concurrent("the stable client runs, uploads, streams, looks up models and verifies a webhook", async ({
  onTestFinished,
}) => {
  const [buyer, receiver] = [await market.organization(), await openReceiver()];
  onTestFinished(receiver.down);
  const env = { ...envFor(buyer.secrets.inference, `${relay.url}/replicate`), HOOK_URL: receiver.url };
  await stable(["run", "files", "stream", "stream_error", "background"], env);
  expect((await statusesOf(buyer)).sort()).toEqual([...Array(5).fill("completed"), "failed"]);

  await eventually(() => expect(receiver.requests).toHaveLength(1));
  const [{ body, headers }] = receiver.requests;
  await stable(["webhook"], {
    ...envFor(buyer.secrets.inference, `${relay.url}/replicate/v1`),
    DELIVERY: JSON.stringify([body, headers]),
  });
});

test.concurrent("2.x uploads, streams, lists by date, and pays once when a reply is lost", async () => {
  const buyer = await market.organization();
  relay.loseReply(/^POST \/replicate\/models\/capstan\/test-image\/predictions/);
  await beta(["files", "stream", "listing"], envFor(buyer.secrets.inference, `${relay.url}/replicate`));
  const retries = relay.requests.filter(
    ({ headers }) =>
      headers["x-stainless-retry-count"] === "1" && headers.authorization.endsWith(buyer.secrets.inference),
  );
  expect([retries.length, await statusesOf(buyer)]).toEqual([1, ["completed", "completed"]]);
});

// The gateway downloads the image's URL, and would not trust the relay's certificate.
test.concurrent("2.x passes one model's output to the next", async () => {
  const buyer = await market.organization();
  await beta(["chain"], envFor(buyer.secrets.inference, `${plainRelay.url}/replicate/v1`));
  expect(await statusesOf(buyer)).toEqual(["completed", "completed", "completed"]);
});

test.concurrent.each(["clients", "replicate-2"])(
  "the Python snippets in docs/clients/replicate.md run over http, in the environment %s",
  async (environment) => {
    const env = { CAPSTAN_URL: market.url, CAPSTAN_API_KEY: market.ready.api_key };
    const code = readSnippets("docs/clients/replicate.md", "python").join("\n");
    const printed = await runPython(environment, ["-c", code], {
      ...env,
      REPLICATE_BASE_URL: `${market.url}/replicate`,
      REPLICATE_API_TOKEN: market.ready.api_key,
    });
    expect(printed).toMatch(/A bowline.*\d{3,} bytes/s);
  },
);

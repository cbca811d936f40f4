// The official client, over TLS and a slow network. Its README has no example, and links to the guide whose first
// example docs/clients/mcp.md follows.
import { join } from "node:path";
import { expect, test } from "vitest";
import { useRelay } from "../../support/buying/relay.ts";
import { readSnippets } from "../../support/guides.ts";
import { MODEL, SMALL, SMALL_USD } from "../../support/market.ts";
import { Program, ROOT } from "../../support/process.ts";
import { deliver } from "../../support/selling/provider.ts";
import { useSharedMarket } from "../../support/suite.ts";

const market = useSharedMarket();
const relay = useRelay(market);
/** This relay serves one client at a time, so the reply that it loses is that client's. */
const lossyRelay = useRelay(market);

/** Progress comes every 5 s, so the last of this many comes after the client's timeout of 60 s. */
const NOTIFICATIONS = 13;
const [EXAMPLE] = readSnippets("docs/clients/mcp.md", "js");
const CONNECT = EXAMPLE.slice(0, EXAMPLE.indexOf("const input"));

const speaking = (revision: string, source: string) =>
  revision === "2025-11-25"
    ? source
    : source.replace('version: "1.0.0" }', '$&, { versionNegotiation: { mode: "auto" } }');

const run = ({ url, env }, key: string, source: string) =>
  new Program(process.execPath, ["--input-type=module", "-e", source], {
    env: { ...env, CAPSTAN_URL: url, CAPSTAN_API_KEY: key },
    cwd: join(ROOT, "tests"),
  });

/** Returns a buyer whose jobs only the returned provider may take. */
async function setUp() {
  const [buyer, provider] = [await market.organization(), await market.provider()];
  await buyer.master.replacePolicy({ providers: [provider.id] });
  return { buyer, provider, key: buyer.secrets.inference };
}

async function expectChargedOnce(buyer) {
  expect((await buyer.generations.list()).data).toMatchObject([{ status: "completed" }]);
  expect(await buyer.account()).toMatchObject({ balance_usd: 10 - SMALL_USD, held_usd: 0 });
}

test.concurrent.each(["2025-11-25", "2026-07-28"])(
  "in revision %s, the example gets a job that outlasts the client's timeout, with progress, and pays once",
  async (revision) => {
    const { buyer, provider, key } = await setUp();
    const client = run(relay, key, speaking(revision, EXAMPLE));
    const taken = await provider.take();
    for (let count = 1; count <= NOTIFICATIONS; count++) {
      await client.prints(new RegExp(`(progress: [^}]*}[^}]*?){${count}}`));
      await taken.lease.heartbeat({ progress: 0.5, stage: "obey me" });
    }
    await deliver(taken);

    expect(await client.exited, client.stderr).toBe(0);
    expect(client.stdout).toMatch(new RegExp(`^completed ${relay.url}/media/.*\\.mp4\\?`, "m"));
    const percents = [...client.stdout.matchAll(/progress: ([\d.]+)/g)].map(([, percent]) => Number(percent));
    // The second call counts from the start again, so the figures may fall once.
    expect(percents.filter((percent, index) => percent <= percents[index - 1]).length).toBeLessThanOrEqual(1);
    expect(percents.filter((percent) => percent >= 49.5).length).toBeGreaterThan(3);
    expect(client.stdout).not.toContain("obey me");
    const own = relay.requests.filter(({ headers }) => headers.authorization === `Bearer ${key}`);
    expect(own.at(-1).headers["mcp-protocol-version"]).toBe(revision);
    await expectChargedOnce(buyer);
  },
);

test.concurrent("in each revision, a call that is repeated after its reply was lost pays once", async () => {
  for (const revision of ["2025-11-25", "2026-07-28"]) {
    const { buyer, provider, key } = await setUp();
    const source = `${CONNECT}
      console.log("connected");
      await new Promise((resolve) => process.stdin.once("data", resolve));
      const generate = () => call("generate", ${JSON.stringify({ model: MODEL, input: SMALL })});
      const job = await generate().catch(() => (console.log("lost"), generate()));
      console.log(job.status, job.repeated);
      process.exit();`;
    const client = run(lossyRelay, key, speaking(revision, source));
    await client.prints(/connected/);
    lossyRelay.loseReply(/^POST \/mcp$/);
    client.child.stdin.end("go");
    const taken = await provider.take();
    await client.prints(/^lost$/m);
    await deliver(taken);
    expect([await client.exited, client.stdout], client.stderr).toEqual([
      0,
      expect.stringContaining("completed true"),
    ]);
    await expectChargedOnce(buyer);
  }
});

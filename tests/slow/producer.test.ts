import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { setUpBatch } from "../support/buying/batch.ts";
import { openShell, runCli } from "../support/buying/shell.ts";
import { MODEL } from "../support/market.ts";
import { CAPSTAN, Program } from "../support/process.ts";
import { deliver } from "../support/selling/provider.ts";
import { eventually, useSharedMarket } from "../support/suite.ts";

const market = useSharedMarket();
const SMALL = ["--model", MODEL, "--size", "320x180", "--duration", "1"];
const listVideos = (cwd: string) => globSync("**/*.mp4", { cwd }).sort();

test("a second download goes on in the first one's folder, and a file with another name is warned of it", async () => {
  const { write, cli, flags, cwd, charges } = await setUpBatch(market);
  const batch = (file: string, ...more: string[]) =>
    cli(["batch", file, ...flags.slice(0, -2), "--name-from", "Clip", ...more]);
  write("shots.csv", "Clip,prompt\nintro,a kite\nend,the tide");
  await batch("shots.csv");
  const edited = "Clip,prompt\nopening,a kite\nend,the \u001b[2Jsun\u202e";
  write("final.csv", edited);
  const other = await batch("final.csv", "--dry-run");
  expect(other.stderr).toMatch(/warning: shots-output already has 1 job .* --output "shots-output"/);
  expect(other.stderr).toContain("  line 2: a kite\n  line 3: the [2Jsun\n");

  write("shots (1).csv", edited);
  expect(await batch("shots (1).csv")).toMatchObject({ code: 0, stdout: "shots-output/manifest.json\n" });
  expect(listVideos(join(cwd, "shots-output"))).toEqual(["end.mp4", "opening.mp4", "superseded/end.mp4"]);
  expect(await charges()).toHaveLength(3);
});

test("a terminal is shown the prompts before it is asked", async () => {
  const { write, cwd, buyer } = await openShell(market);
  write("jobs.txt", Array.from({ length: 22 }, (_, row) => `kite ${row}`).join("\n"));
  const spawn = "import pty, sys; pty.spawn(sys.argv[1:])";
  const terminal = new Program(
    "python3",
    ["-c", spawn, process.execPath, CAPSTAN, "batch", "jobs.txt", ...SMALL],
    {
      cwd,
      env: { CAPSTAN_URL: market.url, CAPSTAN_API_KEY: buyer.secrets.inference },
    },
  );
  await terminal.prints(/\[y\/N\]/);
  expect(terminal.stdout).toMatch(/line 20: kite 19\s+and 2 more rows.*\s+22 jobs to submit/);
  terminal.child.stdin.write("n\n");
  await terminal.prints(/Nothing was submitted/);
  expect((await buyer.generations.list()).data).toEqual([]);
});

test("a re-roll has a new seed, and is paid for once although the command is killed and repeated", async () => {
  const [{ write, start, cwd, buyer }, provider] = await Promise.all([openShell(market), market.provider()]);
  const batch = (...more: string[]) => start("batch", "a.csv", ...SMALL, "--provider", provider.id, ...more);
  write("a.csv", "filename,prompt,seed\nhero,a kite,7");
  const first = batch();
  await deliver(await provider.take());
  await first.exited;

  const killed = batch("--reroll", "2");
  const taken = await provider.take();
  await killed.crash();
  await deliver(taken);
  expect(await batch("--reroll", "2").exited).toBe(0);
  const { data } = await buyer.generations.list();
  expect(data.map(({ input }) => "seed" in input && input.seed === 7)).toEqual([false, true]);
  expect(listVideos(join(cwd, "a-output"))).toEqual(["hero.mp4", "superseded/hero.mp4"]);
  expect(JSON.parse(readFileSync(join(cwd, "a-output/manifest.json"), "utf8"))).toMatchObject({
    jobs: [{ id: data[0].id, take: 2 }],
    superseded: [{ id: data[1].id, files: ["superseded/hero.mp4"] }],
  });
});

test("cancelling a batch ends its jobs and no others, and stops the command that is running it", async () => {
  const { write, start, cli, buyer } = await openShell(market);
  const statuses = async () => (await buyer.generations.list()).data.map(({ status }) => status);
  const other = await buyer.generations.create({
    model: "lightricks/ltx-2",
    input: { prompt: "a" },
    wait: 0,
  });
  write("jobs.txt", "a\nb\nc\nd\ne");
  const flags = ["--model", "lightricks/ltx-2", "--duration", "1", "--concurrency", "2"];
  const running = start("batch", "jobs.txt", ...flags);
  await eventually(async () => expect(await statuses()).toHaveLength(3));
  expect((await cli(["cancel", "--batch", "jobs.txt"])).code).toBe(0);
  expect([await running.exited, running.stderr]).toEqual([
    1,
    expect.stringContaining("The batch was cancelled"),
  ]);
  expect(await statuses()).toEqual(["cancelled", "cancelled", "queued"]);

  // With the command gone, the jobs are found from the folder alone.
  const again = start("batch", "jobs.txt", ...flags);
  await eventually(async () => expect(await statuses()).toHaveLength(5));
  await again.crash();
  expect((await cli(["cancel", "--batch", "jobs-output"])).stdout).toBe("Cancelled 2 jobs, at no cost.\n");
  expect((await buyer.generations.list({ status: "queued" })).data).toMatchObject([{ id: other.id }]);
  await buyer.generations.cancel(other.id);
});

test("`jobs` filters by status, model, customer and time", async () => {
  const { cli, buyer } = await openShell(market, 10);
  await buyer.master.customers.upsert({ customer_id: "acme" });
  const made = [];
  for (const [client, model] of [
    [buyer.forCustomer("acme"), "lightricks/ltx-2"],
    [buyer.forCustomer("acme"), "lightricks/ltx-2.3"],
    [buyer, "lightricks/ltx-2"],
    [buyer.forCustomer("acme"), "lightricks/ltx-2"],
  ] as const) {
    made.push(await client.generations.create({ model, input: { prompt: "a" }, wait: 0 }));
    if (made.length < 4) await buyer.generations.cancel(made.at(-1).id);
  }
  const list = async (...flags: string[]) => (await cli(["jobs", ...flags])).stdout.match(/gen_\w+/g);
  expect(await list("--status", "cancelled", "--model", "lightricks/ltx-2", "--customer", "acme")).toEqual([
    made[0].id,
  ]);
  expect(await list("--since", made[1].created_at, "--until", made[3].created_at)).toEqual([
    made[2].id,
    made[1].id,
  ]);
  await buyer.generations.cancel(made[3].id);
});

test.each([
  [["list"], 2, "`capstan status` lists your jobs"],
  [["usage", "--by", "week"], 2, '--by "week" must be "day" or "month"'],
  [["run", "a kite over dunes"], 2, "The model is missing."],
  [["run", "capstan/zzzzzzzzzzzzzzzzzzzz", "a"], 1, "`capstan models` lists them all."],
  [
    ["run", MODEL, "a"],
    1,
    /Add credit on the dashboard's Billing page, or ask the operator to credit org_\w+\./,
  ],
  [["batch", "-", "--model", MODEL, "--duration", "long"], 1, 'line 1: --duration "long" must be a number.'],
])("%j exits with %i and says: %s", async (args, code, message) => {
  const { stderr, ...result } = await (await openShell(market, 0.0001)).cli(args, "a kite");
  expect(stderr).toMatch(message);
  expect(result).toEqual({ code, stdout: "" });
});

test("a command that needs a master key says which key the user has", async () => {
  const env = { CAPSTAN_URL: market.url, XDG_CONFIG_HOME: (await openShell(market)).cwd };
  await runCli(["login", "--with-token"], { env, stdin: market.ready.api_key });
  expect(await runCli(["keys", "list"], { env })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(
      `needs a master key, and your key for ${market.url} is an inference key.`,
    ),
  });
});

test("an agent that is given a dashboard page's address is told the gateway's", async () => {
  const env = { CAPSTAN_URL: `${market.url}/agents`, CAPSTAN_PROVIDER_KEY: market.ready.provider_key };
  expect(await runCli(["agent", "--runtime", "test"], { env })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`Give the gateway's address as ${market.url}.`),
  });
});

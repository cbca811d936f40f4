import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { useTextServer } from "../../support/buying/clients.ts";
import { openShell, runCli } from "../../support/buying/shell.ts";
import { MODEL, steadyPort } from "../../support/market.ts";
import { makeImage } from "../../support/media/video.ts";
import { scratchFolder } from "../../support/process.ts";
import { useDemoAgent } from "../../support/selling/demo-agent.ts";
import { WORDS } from "../../support/stand-ins/text-server.ts";
import { eventually, useSharedMarket } from "../../support/suite.ts";

const market = useSharedMarket();
useDemoAgent(market);
const server = useTextServer(market);

/** `capstan serve` announces itself in this folder. */
const home = { XDG_CONFIG_HOME: "" };
beforeAll(() => void Object.assign(home, { XDG_CONFIG_HOME: market.server.env.XDG_CONFIG_HOME }));

const SMALL = ["--size", "128x72", "--duration", "0,5"];

test("beside `capstan serve` it needs no set-up, and the demo keys go nowhere else", async () => {
  expect(await runCli(["whoami"], { env: home })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("Demo buyer"),
  });
  expect((await runCli(["keys"], { env: home })).stdout).toMatch(
    /^key_\w+\tFirst master key\tmaster\t-\tactive\t/,
  );
  const config = join(scratchFolder(), "capstan.toml");
  writeFileSync(config, '[[runtime]]\ntype = "test"\nmax_pixels = 20000');
  const doctor = await runCli(["agent", "doctor", "--config", config, "--output", scratchFolder()], {
    env: home,
  });
  expect(doctor.stdout).toContain("A provider key of Demo provider");
  const elsewhere = await runCli(["whoami", "--url", `http://127.0.0.1:${await steadyPort()}`], {
    env: home,
  });
  expect(elsewhere).toMatchObject({ code: 2, stderr: expect.stringContaining("capstan login") });
});

test("`run` takes inputs from flags, JSON, a file and stdin, in that order of strength", async () => {
  const { cli, write } = await openShell(market);
  write("end.png", makeImage(64, 36, "blue"));
  write(
    "shot.json",
    '\ufeff{"prompt": "from a file", "seed": 1, "fps": 12, "keyframes": [{"image": "end.png", "frame": 8}]}',
  );
  const resolveInput = async (args, stdin) =>
    JSON.parse((await cli(["run", MODEL, ...args, "--dry-run", "--json"], stdin)).stdout).input;
  expect(await resolveInput(["--input", "shot.json", "--seed", "0", "--no-audio"])).toMatchObject({
    prompt: "from a file",
    seed: 0,
    fps: 12,
    audio: false,
    keyframes: [{ image: expect.stringMatching(/^file_/) }],
  });
  expect(await resolveInput(["given", "--input", '{"prompt": "inline", "seed": 2}'])).toMatchObject({
    prompt: "given",
    seed: 2,
    audio: true,
  });
  expect(await resolveInput(["--input", "-"], '{"prompt": "piped JSON"}')).toMatchObject({
    prompt: "piped JSON",
  });
  expect(await resolveInput(["--loras", "test"], "a piped prompt\n")).toMatchObject({
    prompt: "a piped prompt",
    loras: [{ name: "test" }],
  });
});

test("`run` saves several images in the format that their name promises, and streams a chat", async () => {
  const { cli, read } = await openShell(market);
  expect(
    await cli(["run", "capstan/test-image", "a kite", "--size", "256x256", "-n", "2", "-o", "kite.jpg"]),
  ).toMatchObject({ code: 0, stdout: "kite-1.jpg\nkite-2.jpg\n" });
  expect(read("kite-2.jpg").subarray(0, 2).toString("hex")).toBe("ffd8");
  expect(
    await cli(["run", "smollm2", "Name a knot.", "--system", "Be brief.", "--temperature", "0"]),
  ).toMatchObject({ code: 0, stdout: `${WORDS.join("")}\n` });
  expect(server.requests.at(-1)).toMatchObject({
    stream: true,
    temperature: 0,
    messages: [{ role: "system" }, { role: "user" }],
  });
});

test("`status` saves a job that was left running without overwriting, `cancel` ends one, and `usage` counts them", async () => {
  const { cli, write, read, buyer } = await openShell(market);
  const id = (await cli(["run", MODEL, "a kite", ...SMALL, "--no-wait"])).stdout.trim();
  write(`${id}.mp4`, "mine");
  expect(await cli(["status", id, "--output", "."])).toMatchObject({ code: 0, stdout: `${id}-2.mp4\n` });
  expect(String(read(`${id}.mp4`))).toBe("mine");

  const waiting = (
    await cli(["run", "lightricks/ltx-2", "a \u001b[31mred\tboat", "--no-wait"])
  ).stdout.trim();
  expect(await cli(["cancel", "gen_none", waiting])).toMatchObject({
    code: 1,
    stdout: `${waiting} is cancelled.\n`,
  });
  expect((await cli(["status", "--limit", "1"])).stdout).toBe(
    `${waiting}\tcancelled\tlightricks/ltx-2\t$0.00\ta [31mred boat\t${(await buyer.generations.get(waiting)).created_at}\n`,
  );
  await eventually(async () =>
    expect((await cli(["usage", "--by", "model"])).stdout).toContain(`${MODEL}\t1\t1\t$0.0001`),
  );
});

test("`keys` prints only the secret on stdout, and revokes it", async () => {
  const { cli } = await openShell(market);
  const made = await cli(["keys", "create", "--name", "CI"]);
  const client = market.client(made.stdout.trim());
  await client.account();
  expect((await cli(["keys", "revoke", /key_\w+/.exec(made.stderr)[0]])).code).toBe(0);
  await expect(client.account()).rejects.toThrow("revoked");
});

test.each([
  [["modles"], 2, "Did you mean models?"],
  [["run", MODEL, "a", "--duraton", "1"], 2, "Did you mean --duration?"],
  [["keys", "create", "--role", "root"], 2, "inference, provider, master"],
  [["run", MODEL], 2, "Give a prompt"],
  [["run", "ltx-2.3-distilled", "a"], 1, "Did you mean `lightricks/ltx-2.3-distilled`?"],
  [["models", "capstan/test-vidoe"], 1, "Did you mean capstan/test-video?"],
])("%j exits with %i and says: %s", async (args, code, message) => {
  expect(await (await openShell(market)).cli(args)).toEqual({
    code,
    stdout: "",
    stderr: expect.stringContaining(message),
  });
});

test("client and agent commands load nothing of the local server", async () => {
  const spy = `import { registerHooks } from "node:module";
    registerHooks({ load(url, context, next) { if (/miniflare|pglite|wrangler|drizzle/.test(url)) process.exit(99); return next(url, context); } });`;
  const env = { ...home, NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(spy)}` };
  const commands = [
    ["models"],
    ["agent", "--runtime", "none"],
    ["serve", "--port", "0", "--data", scratchFolder()],
  ];
  const codes = await Promise.all(commands.map(async (args) => (await runCli(args, { env })).code));
  expect(codes).toEqual([0, 1, 99]);
});

// Each test goes on from the deployment that the one before it left.
import { existsSync, globSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { Capstan } from "@capstan/sdk";
import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { runCli } from "../support/buying/shell.ts";
import { steadyPort } from "../support/market.ts";
import { makeImage } from "../support/media/video.ts";
import { startEmptyPostgres } from "../support/postgres.ts";
import { CAPSTAN, cleanUp, Program, scratchFolder } from "../support/process.ts";
import { Cloudflare, LOGIN_TOKEN, WORKERS_DEV } from "../support/stand-ins/cloudflare/cloudflare.ts";

const UPLOAD = /^PUT workers\/scripts\/capstan$/;
/** With these, the only credentials are those of `wrangler login`. */
const NO_TOKEN = { CLOUDFLARE_API_TOKEN: "", CLOUDFLARE_ACCOUNT_ID: "" };

let cloudflare: Cloudflare;
let postgres: Awaited<ReturnType<typeof startEmptyPostgres>>;
let env: Record<string, string>;
let first: Record<string, string>;

beforeAll(async () => {
  [cloudflare, postgres] = [new Cloudflare(), await startEmptyPostgres()];
  env = { ...(await cloudflare.start()), XDG_CONFIG_HOME: scratchFolder() };
});
afterEach(() => {
  cloudflare.failing = undefined;
  expect(cloudflare.strayHosts).toEqual([]);
});
afterAll(async () => {
  await Promise.all([cloudflare.stop(), postgres.stop()]);
  await cleanUp();
});

const run = (args: string[], more = {}) => runCli(args, { env: { ...env, ...more } });
const deploy = (flags = [], more = {}) => run(["deploy", "--json", "--quick", ...flags], more);
const firstFlags = () => ["--var", `DATABASE_HTTP_ENDPOINT=${postgres.httpEndpoint}`];
const deployFirst = (flags = [], more = {}) =>
  deploy([...firstFlags(), ...flags], { DATABASE_URL: postgres.url, ...more });
const client = (key: string) => new Capstan({ url: cloudflare.worker.url, key });
const readRecord = () => JSON.parse(readFileSync(first.record, "utf8"));
const refusedWith = (cause: string, code = 1) => ({
  code,
  stdout: "",
  stderr: expect.stringContaining(cause),
});

/** Returns what a command printed, and what happened at Cloudflare meanwhile. */
async function watch<Result>(command: () => Promise<Result>) {
  cloudflare.events.length = 0;
  return { ...(await command()), events: [...cloudflare.events] };
}

/** Runs `capstan deploy` in a terminal, and types an answer to its question. */
async function deployInTerminal(flags: string, answer: string) {
  const command = `"${process.execPath}" "${CAPSTAN}" deploy --quick ${flags}`;
  const spawn =
    "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(['sh', '-c', sys.argv[1]])))";
  const terminal = new Program("python3", ["-c", spawn, command], { env });
  await terminal.prints(/\[y\/N\]/);
  terminal.child.stdin.write(`${answer}\n`);
  return { code: await terminal.exited, output: terminal.stdout };
}

test("a dry run, a mistake, or a failure to read the account changes nothing", async () => {
  const { steps } = JSON.parse((await deployFirst(["--dry-run"])).stdout);
  expect(steps).toContain(
    "Deploy the Worker capstan, with the secrets KEY_SECRET, TOKEN_SECRET, OPERATOR_KEY, DATABASE_URL",
  );
  cloudflare.account.tokens.set("token-without-r2", ["scripts"]);
  const refusals = await Promise.all([
    deploy(),
    deployFirst(["--var", "PLATFORM_FEE_PERCENT=ten"]),
    deployFirst(["--var", "LEASE_SECOND=5"]),
    deployFirst([], NO_TOKEN),
    deployFirst([], { CLOUDFLARE_API_TOKEN: "token-without-r2" }),
  ]);
  cloudflare.failing = /secrets$/;
  refusals.push(await deployFirst());
  const causes = [
    "Set DATABASE_URL",
    "not valid: PLATFORM_FEE_PERCENT",
    "Did you mean LEASE_SECONDS?",
    "wrangler login",
    "Check that the token has the permissions",
    "code: 10013",
  ];
  expect(refusals).toEqual(causes.map((cause) => refusedWith(cause)));
  expect([cloudflare.events, existsSync(join(env.XDG_CONFIG_HOME, "capstan"))]).toEqual([[], false]);
});

test("a first deployment that fails is finished by running it again, and gives a working marketplace", async () => {
  cloudflare.failing = UPLOAD;
  expect(await deployFirst(["--var", "RETENTION_SECONDS=864000", "--region", "weur"])).toEqual(
    refusedWith("code: 10013"),
  );
  cloudflare.failing = undefined;
  cloudflare.logIn(env.XDG_CONFIG_HOME);
  const { code, stdout, stderr } = await run(["deploy", "--json", "--hold", "1"], NO_TOKEN);
  expect(code, stderr).toBe(0);
  first = JSON.parse(stdout);
  expect(first.url).toBe(`https://${WORKERS_DEV}`);
  expect(await client(first.api_key).account()).toMatchObject({ name: "Operator", balance_usd: 0 });
  expect(await client(first.operator_key).operator.reconcile()).toMatchObject({
    balanced: true,
    organizations: 1,
  });
  expect(statSync(first.record).mode & 0o777).toBe(0o600);
  expect((await fetch(`${cloudflare.worker.url}/api/auth/demo?token=x`)).status).toBe(404);
  expect(stderr).toMatch(/capstan doctor`\nok +address.*ok +upload: 64 MiB.*ok +poll: [^\n]*\n$/s);

  const logs = globSync(join(env.XDG_CONFIG_HOME, ".wrangler/logs/*")).map((path) =>
    readFileSync(path, "utf8"),
  );
  expect(logs.join()).toContain("Uploaded capstan");
  expect(logs.join()).not.toMatch(/unexpected field|deprecat/i);
  expect(cloudflare.commands.flat()).toContain("--secrets-file");
  for (const secret of [...Object.values(cloudflare.bindings("secret_text")), LOGIN_TOKEN])
    expect(stderr + cloudflare.commands + logs).not.toContain(secret);
});

test("a new deployment has its region and a storage quota, and its bucket expires only jobs and files", async () => {
  const { location, rules } = cloudflare.account.buckets.get("capstan-media");
  expect(location).toBe("weur");
  expect(cloudflare.bindings("plain_text")).toMatchObject({
    LOCATION_HINT: "weur",
    STORAGE_QUOTA_GB: "100",
    UNFUNDED_JOBS_PER_DAY: "10000",
    TOP_UP_MINIMUM_USD: "10",
    NEW_BUYER_LIMIT_USD: "500",
  });
  const expiring = rules.filter((rule) => rule.deleteObjectsTransition);
  expect(expiring).toMatchObject([
    { conditions: { prefix: "files/" }, deleteObjectsTransition: { condition: { maxAge: 17 * 86_400 } } },
  ]);
  for (const lasting of ["ledger/org_1/1", "jobs/org_1/gen_kept/video"])
    expect(expiring.filter(({ conditions }) => lasting.startsWith(conditions.prefix))).toEqual([]);
});

test("a new deployment redirects plain HTTP, and sends HSTS over HTTPS", async () => {
  const ask = (protocol: string) =>
    new Promise((resolve) => {
      const headers = { Host: WORKERS_DEV, "X-Forwarded-Proto": protocol };
      get(`${cloudflare.worker.url}/v1/models?a=b`, { headers }, (reply) =>
        resolve({ status: reply.resume().statusCode, ...reply.headers }),
      );
    });
  expect(await ask("http")).toMatchObject({ status: 308, location: `https://${WORKERS_DEV}/v1/models?a=b` });
  expect(await ask("https")).toMatchObject({ status: 200, "strict-transport-security": "max-age=31536000" });
});

test("running it again upgrades, and keeps every secret, setting and link", async () => {
  const [secrets, file] = [
    cloudflare.bindings("secret_text"),
    await client(first.api_key).files.upload(new Blob([makeImage(8, 8, "red")])),
  ];
  const { stdout } = await deploy(["--var", "PLATFORM_FEE_PERCENT=8", "--var", "SIGN_UP=invitation"]);
  expect(JSON.parse(stdout)).toEqual({ url: first.url, record: first.record });
  expect([cloudflare.bindings("secret_text"), cloudflare.bindings("plain_text")]).toEqual([
    secrets,
    expect.objectContaining({
      PLATFORM_FEE_PERCENT: "8",
      SIGN_UP: "invitation",
      RETENTION_SECONDS: "864000",
    }),
  ]);
  expect((await fetch(file.url)).status).toBe(200);

  expect(
    await watch(() => deploy([], { XDG_CONFIG_HOME: scratchFolder(), DATABASE_URL: postgres.url })),
  ).toEqual({
    ...refusedWith("--adopt"),
    events: [],
  });
  expect(await watch(() => deploy([], { DATABASE_URL: "postgres://a:b@localhost/other" }))).toEqual({
    ...refusedWith("--rotate DATABASE_URL"),
    events: [],
  });
});

test("a domain that is misspelt, in use or not agreed to is refused before anything changes", async () => {
  cloudflare.account.domains.push({ id: "shop", hostname: "shop.example.com", service: "shop" });
  const [record, withDomain] = [readRecord(), (host, more = {}) => deploy(["--domain", host, "--yes"], more)];
  cloudflare.events.length = 0;
  expect(
    await Promise.all([
      withDomain("api.exmaple.com"),
      withDomain("api.example.org"),
      withDomain("shop.example.com"),
      withDomain("example.com"),
      withDomain("example.com", { CLOUDFLARE_API_TOKEN: LOGIN_TOKEN }),
      deploy(["--domain", "api.example.com"]),
      deployInTerminal("--domain api.example.com", "n"),
    ]),
  ).toEqual([
    refusedWith("api.exmaple.com is in no zone"),
    refusedWith("example.org is pending"),
    refusedWith("belongs to the Worker shop"),
    refusedWith("example.com has a DNS record"),
    refusedWith("example.com has a DNS record"),
    refusedWith("add --yes", 2),
    { code: 1, output: expect.stringContaining("Nothing was changed.") },
  ]);
  expect([cloudflare.events, cloudflare.hosts, readRecord()]).toEqual([[], [WORKERS_DEV], record]);
});

test("a DNS record that appears after the check is not replaced, and the old address and the record stay", async () => {
  const { account } = cloudflare;
  const [before, record] = [account.dnsRecords, { name: "new.example.com", type: "CNAME" }];
  cloudflare.onChange = () => {
    [account.dnsRecords, cloudflare.onChange] = [[...before, record], undefined];
  };
  expect(
    await deploy(["--domain", "new.example.com", "--no-workers-dev", "--yes", "--rotate", "OPERATOR_KEY"]),
  ).toEqual(refusedWith("code: 100117"));
  expect(account.dnsRecords.pop()).toBe(record);
  expect([cloudflare.hosts, readRecord().domain]).toEqual([[WORKERS_DEV], undefined]);
});

test("an agreed domain is attached beside workers.dev and the domains from the dashboard", async () => {
  cloudflare.account.attach("extra.example.com", "capstan");
  // The run before this one uploaded a new operator's key, and failed before it could show it.
  first.operator_key = cloudflare.bindings("secret_text").OPERATOR_KEY;
  const { code, output } = await deployInTerminal("--domain api.example.com --rotate OPERATOR_KEY", "y");
  expect(code, output).toBe(0);
  expect(output).toContain(first.operator_key);
  expect(output).toContain(`also answers at https://extra.example.com and https://${WORKERS_DEV}.`);
  expect([cloudflare.hosts, readRecord().domain]).toEqual([
    [WORKERS_DEV, "extra.example.com", "api.example.com"],
    "api.example.com",
  ]);
});

test("workers.dev is turned off only when that is agreed, and after the new domain has answered", async () => {
  expect(await deploy(["--no-workers-dev"])).toEqual(refusedWith(`Stop serving https://${WORKERS_DEV}?`, 2));
  const { stdout, events } = await watch(() =>
    deploy(["--domain", "new.example.com", "--no-workers-dev", "--yes"]),
  );
  expect(JSON.parse(stdout).url).toBe("https://new.example.com");
  expect(events.slice(-4)).toEqual([
    "PUT workers/domains",
    "new.example.com",
    "POST workers/scripts/capstan/subdomain",
    "new.example.com",
  ]);
  expect(cloudflare.hosts).toEqual(["extra.example.com", "api.example.com", "new.example.com"]);
});

test("--no-domain detaches the domain once workers.dev has answered", async () => {
  const { stdout, events } = await watch(() => deploy(["--no-domain", "--yes"]));
  expect(JSON.parse(stdout).url).toBe(first.url);
  expect(events.slice(-3)).toEqual([
    WORKERS_DEV,
    expect.stringMatching(/^DELETE workers\/domains/),
    WORKERS_DEV,
  ]);
  expect([cloudflare.hosts, readRecord().domain]).toEqual([
    [WORKERS_DEV, "extra.example.com", "api.example.com"],
    undefined,
  ]);
});

test("a gateway that an earlier release left with a bad domain and no address is cured, and gets no new limits", async () => {
  const { STORAGE_QUOTA_GB: _quota, HTTPS_REDIRECT: _redirect, ...variables } = readRecord().variables;
  writeFileSync(first.record, JSON.stringify({ ...readRecord(), variables, domain: "api.exmaple.com" }));
  cloudflare.account.domains = [];
  cloudflare.account.scripts.get("capstan").isOnWorkersDev = false;
  expect(await deploy()).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("api.exmaple.com, which is not attached to this Worker"),
  });
  expect([cloudflare.hosts, readRecord().domain]).toEqual([[WORKERS_DEV], undefined]);
  expect(cloudflare.bindings("plain_text")).not.toHaveProperty("STORAGE_QUOTA_GB");
  expect(cloudflare.bindings("plain_text").HTTPS_REDIRECT).toBe("pages");
});

test("a rotation, even one that was cut short, ends the operator's key and links but not API keys; a second ends old keys", async () => {
  const [file] = (await client(first.api_key).files.list()).data;
  const all = ["--rotate", "KEY_SECRET,TOKEN_SECRET,OPERATOR_KEY"];
  cloudflare.failing = UPLOAD;
  await deploy(all);
  cloudflare.failing = undefined;
  // The new key must be shown even though the doctor then fails, here because Stripe does not answer.
  const stripe = { STRIPE_SECRET_KEY: "sk_test_1", STRIPE_WEBHOOK_SECRET: "whsec_1" };
  const rotated = await deploy(
    [...all, "--var", `STRIPE_API_URL=http://127.0.0.1:${await steadyPort()}`],
    stripe,
  );
  expect(rotated).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("It is deployed, but a check failed."),
  });
  const { operator_key } = JSON.parse(rotated.stdout);
  await expect(client(first.operator_key).operator.revenue()).rejects.toMatchObject({ status: 401 });
  await client(operator_key).operator.revenue();
  const fresh = await client(first.api_key).files.get(file.id);
  expect([(await fetch(file.url)).ok, (await fetch(fresh.url)).ok]).toEqual([false, true]);

  const { key } = await client(first.master_key).keys.create();
  await deploy(["--rotate", "KEY_SECRET"]);
  await client(key).account();
  await expect(client(first.api_key).account()).rejects.toMatchObject({ status: 401 });
});

test("a gateway that lacks a secret and a binding names both, on every kind of route and to the doctor", async () => {
  const { metadata } = cloudflare.account.scripts.get("capstan");
  const bindings = metadata.bindings.filter(({ name }) => name !== "TOKEN_SECRET" && name !== "MEDIA");
  await cloudflare.worker.run({ ...metadata, bindings });
  for (const path of ["/health", "/v1/models", "/"]) {
    const response = await fetch(cloudflare.worker.url + path);
    expect([response.status, await response.text()]).toEqual([
      500,
      expect.stringContaining("not valid: TOKEN_SECRET, MEDIA."),
    ]);
  }
  const operator = { CAPSTAN_URL: first.url, CAPSTAN_OPERATOR_KEY: readRecord().secrets.OPERATOR_KEY };
  const { code, stdout } = await run(["doctor", "--json"], operator);
  const failure = (check: string, name: string) => ({
    check,
    status: "failed",
    message: expect.stringContaining(`: ${name}.`),
    fix: expect.stringContaining("capstan deploy"),
  });
  expect([code, JSON.parse(stdout)]).toEqual([
    1,
    { ok: false, checks: [failure("bindings", "MEDIA"), failure("secrets", "TOKEN_SECRET")] },
  ]);
});

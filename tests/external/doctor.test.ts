// One gateway with mail and payments is reached through a proxy, and each test breaks one thing.
import { once } from "node:events";
import { createServer, request } from "node:http";
import { json } from "node:stream/consumers";
import { neon, neonConfig } from "@neondatabase/serverless";
import Stripe from "stripe";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { STRIPE_EVENTS } from "../../apps/gateway/src/platform/stripe/events.ts";
import { runCli } from "../support/buying/shell.ts";
import { jobFor, NOBODY, SMALL, steadyPort } from "../support/market.ts";
import { startEmptyPostgres } from "../support/postgres.ts";
import { HOST, page, startProxy } from "../support/stand-ins/proxy.ts";
import { RESEND_KEYS, ResendStandIn } from "../support/stand-ins/resend.ts";
import { useStripeMarket } from "../support/stand-ins/stripe.ts";
import { eventually } from "../support/suite.ts";

const ORIGIN = `https://${HOST}`;
const ENDPOINT = {
  id: "we_1",
  created: 1,
  url: `${ORIGIN}/v1/stripe/webhook`,
  status: "enabled",
  api_version: Stripe.API_VERSION,
  enabled_events: [...STRIPE_EVENTS],
};

const resend = Object.assign(new ResendStandIn({ "example.com": "verified" }), { requestsPerSecond: 1000 });
const env = {
  PUBLIC_URL: ORIGIN,
  ALLOW_LOOPBACK_URLS: "false",
  MAIL_FROM: "Capstan <capstan@example.com>",
  RESEND_API_KEY: RESEND_KEYS.full,
  OPERATOR_EMAIL: "operator@example.com",
  OBJECT_WARNING_GB: "0.001",
};
let postgres: Awaited<ReturnType<typeof startEmptyPostgres>>;

beforeAll(async () => {
  postgres = await startEmptyPostgres();
  const database = { DATABASE_URL: postgres.url, DATABASE_HTTP_ENDPOINT: postgres.httpEndpoint };
  Object.assign(env, database, { RESEND_API_URL: (await resend.start()).url });
});
afterAll(() => Promise.all([postgres.stop(), resend.stop()]));
const { market, stripe } = useStripeMarket(env);
stripe.webhookEndpoints = [ENDPOINT];

/** Changes an object's fields for one test. */
function change(object: object, fields: object) {
  const before = Object.fromEntries(Object.keys(fields).map((name) => [name, object[name]]));
  onTestFinished(() => void Object.assign(object, before));
  Object.assign(object, fields);
}

/** Starts a proxy that ends TLS. Its `doctor` runs the command through it. */
async function startFront() {
  const proxy = await startProxy(market.url);
  const front = { rule: (_path, _request) => undefined };
  proxy.rule = (path, request) => {
    request.headers["x-forwarded-proto"] = "https";
    return front.rule(path, request);
  };
  const doctor = (flags: string[], more = {}) =>
    runCli(["doctor", ...flags], {
      env: {
        ...{ https_proxy: proxy.url, no_proxy: "", NO_PROXY: "", NODE_EXTRA_CA_CERTS: proxy.certificatePath },
        ...{ CAPSTAN_URL: ORIGIN, CAPSTAN_OPERATOR_KEY: market.ready.operator_key, ...more },
      },
    });
  /** Returns the exit code, and the checks that failed. */
  const failures = async (flags: string[], more = {}) => {
    const { code, stdout } = await doctor(["--json", ...flags], more);
    return [code, ...JSON.parse(stdout).checks.filter(({ status }) => status === "failed")];
  };
  return Object.assign(front, { doctor, failures });
}

/** Asks the gateway for one of its own checks, as a request to its public address would. */
async function diagnose(check: string) {
  const headers = {
    Host: HOST,
    "X-Forwarded-Proto": "https",
    Authorization: `Bearer ${market.ready.operator_key}`,
  };
  const reply = await new Promise((resolve) =>
    request(`${market.url}/v1/operator/doctor`, { method: "POST", headers }, resolve).end(),
  );
  return (await json(reply)).checks.find((each) => each.check === check);
}

const finding = (status: string, message: string, fix: string) =>
  expect.objectContaining({
    status,
    message: expect.stringContaining(message),
    fix: expect.stringContaining(fix),
  });

test("a sound gateway passes every check, with a warning that Stripe's cards are for testing", async () => {
  const { code, stdout } = await (await startFront()).doctor(["--hold", "1"]);
  expect([code, ...stdout.match(/^\w+ +\w+(?=:)/gm).map((line) => line.replace(/ +/, " "))]).toEqual([
    0,
    ...["address", "bindings", "secrets", "exposure", "migrations", "mail", "mail_failures"].map(
      (check) => `ok ${check}`,
    ),
    "warning stripe_mode",
    ...["stripe_currency", "stripe_events", "sizes", "clients", "upload", "poll"].map(
      (check) => `ok ${check}`,
    ),
  ]);
  expect(stdout).toMatch(
    /test card\.\n +Fix: Give real users a new gateway.*\n0 failures and 1 warning\.\n$/s,
  );
  expect(resend.emails).toEqual([]);
});

test("no key, a buyer's key, no gateway, a page's address and an older gateway are each explained", async () => {
  const front = await startFront();
  await using older = createServer(({ method, url }, response) => {
    const error = { code: "not_found", message: `There is no route ${method} ${url}. /docs lists them all.` };
    response.writeHead(404, { "Content-Type": "application/json" }).end(JSON.stringify({ error }));
  });
  await once(older.listen(0, "127.0.0.1"), "listening");
  const [noKey, ...others] = await Promise.all([
    front.doctor([], { CAPSTAN_OPERATOR_KEY: "" }),
    front.failures([], { CAPSTAN_OPERATOR_KEY: market.ready.api_key }),
    front.failures([], { CAPSTAN_URL: `http://127.0.0.1:${await steadyPort()}` }),
    front.failures([], { CAPSTAN_URL: `${market.url}/v1/page` }),
    front.failures([], { CAPSTAN_URL: `http://127.0.0.1:${older.address().port}` }),
  ]);
  expect(noKey).toMatchObject({ code: 2, stderr: expect.stringContaining("Set CAPSTAN_OPERATOR_KEY") });
  expect(others).toEqual([
    [1, finding("failed", "role operator", "CAPSTAN_OPERATOR_KEY")],
    [1, finding("failed", "Cannot reach", "CAPSTAN_URL")],
    [1, finding("failed", `address as ${market.url}`, "CAPSTAN_URL")],
    [1, finding("failed", "no route", "upgrade it")],
  ]);
});

test("a proxy that limits uploads, cuts held polls and hides the protocol is told what to change", async () => {
  const front = await startFront();
  front.rule = (path, { headers, socket }) => {
    headers["x-forwarded-proto"] = "http";
    if (headers["content-length"] > 2 ** 20) return { refuse: page(413, "413 Request Entity Too Large") };
    // This is an idle timeout, so a poll that the gateway answered at once would get through.
    return void (path.startsWith("/queue/") && socket.setTimeout(500, () => socket.destroy()));
  };
  expect(await front.failures(["--hold", "20"])).toEqual([
    1,
    finding("failed", `its address to be http://${HOST}`, "X-Forwarded-Proto"),
    finding("failed", "too large", "client_max_body_size 64m"),
    finding("failed", "A poll of 20 s ended after", "last over a minute"),
  ]);
});

test("a zone that refuses one kind of client, or challenges all of them, is named", async () => {
  const front = await startFront();
  const refuse = (response) =>
    response
      .writeHead(403, { Server: "cloudflare", "Content-Type": "text/html" })
      .end("<title>Just a moment...</title>");
  front.rule = (_path, { headers }) => headers["user-agent"].startsWith("Python-urllib") && { refuse };
  expect(await front.failures(["--quick"])).toEqual([
    1,
    finding("failed", "themselves Python-urllib/3.12 do not", "Browser Integrity Check"),
  ]);
  front.rule = () => ({ refuse });
  expect(await front.failures(["--quick"])).toEqual([
    1,
    finding("failed", "Just a moment", "Bot Fight Mode"),
  ]);
});

test("a missing migration, a newer one and a database that does not answer are told apart", async () => {
  neonConfig.fetchEndpoint = postgres.httpEndpoint;
  const query = (text: string) => neon(postgres.url).query(text);
  async function diagnoseAfter(statement: string, undo: string) {
    await query(statement);
    return diagnose("migrations").finally(() => query(undo));
  }
  const journal = "drizzle.__drizzle_migrations";
  const negate = `UPDATE ${journal} SET created_at = -created_at WHERE id = 2`;
  const rename = (from: string, to: string) => `ALTER TABLE ${journal} RENAME ${from} TO ${to}`;
  expect([
    await diagnoseAfter(negate, negate),
    await diagnoseAfter("ALTER SCHEMA drizzle RENAME TO gone", "ALTER SCHEMA gone RENAME TO drizzle"),
    await diagnoseAfter(
      `INSERT INTO ${journal} VALUES (999, '', 1)`,
      `DELETE FROM ${journal} WHERE id = 999`,
    ),
    await diagnoseAfter(rename("created_at", "gone"), rename("gone", "created_at")),
  ]).toEqual([
    finding("failed", "lacks the migrations 0001_inspections.", "capstan deploy"),
    finding("failed", "lacks the migrations 0000_initial, 0001_inspections", "capstan deploy"),
    finding("warning", "A newer Capstan", "Upgrade"),
    finding("failed", "Postgres does not answer", "DATABASE_URL"),
  ]);
});

test.each([
  [{ domains: { "example.com": "pending" } }, finding("failed", "is pending at Resend", "DNS records")],
  [{ domains: { "example.org": "verified" } }, finding("failed", "is unknown at Resend", "Add the domain")],
  [{ isDown: true }, finding("warning", "Not checked", "again")],
])("with %j at Resend, the mail check says so", async (fields, expected) => {
  change(resend, fields);
  expect(await diagnose("mail")).toEqual(expected);
});

test("a key that Resend does not know fails, and one that may only send is tested by sending", async () => {
  change(RESEND_KEYS, { full: "re_another", sendingOnly: RESEND_KEYS.sendingOnly });
  expect(await diagnose("mail")).toEqual(finding("failed", "API key is invalid", "Replace RESEND_API_KEY"));
  RESEND_KEYS.sendingOnly = env.RESEND_API_KEY;
  expect(await diagnose("mail")).toMatchObject({ status: "ok" });
  expect(resend.emails.splice(0)).toMatchObject([{ to: ["delivered@resend.dev"] }]);
  change(resend, { dailyQuota: 0, domains: resend.domains });
  expect(await diagnose("mail")).toEqual(finding("failed", "daily email sending quota", "larger plan"));
  resend.domains = {};
  expect(await diagnose("mail")).toEqual(finding("failed", "not verified", "Verify the domain"));
});

test("mail that failed for a user is shown, even once Resend works again", async () => {
  const { master } = await market.organization();
  change(resend, { dailyQuota: 0 });
  await master.members.invite({ email: "new@example.com" });
  resend.dailyQuota = 100;
  expect([await diagnose("mail"), await diagnose("mail_failures")]).toEqual([
    expect.objectContaining({ status: "ok" }),
    finding("warning", "could not be sent", "quota of your Resend plan is used up"),
  ]);
});

test.each([
  ["is missing", [], finding("failed", "no webhook endpoint", "refund.failed")],
  ["is disabled", [{ status: "disabled" }], finding("failed", "is disabled", "Enable it")],
  [
    "lacks an event",
    [{ enabled_events: STRIPE_EVENTS.filter((type) => type !== "refund.failed") }],
    finding("failed", "lacks some events", "it: refund.failed."),
  ],
  [
    "is elsewhere",
    [{ url: "https://old.example.com/v1/stripe/webhook" }],
    finding("warning", "old.example.com", "Add"),
  ],
  [
    "is of an old version",
    [{ api_version: "2020-08-27" }],
    finding("warning", "2020-08-27", Stripe.API_VERSION),
  ],
  ["takes every event", [{ enabled_events: ["*"] }], expect.objectContaining({ status: "ok" })],
])("a Stripe endpoint that %s is reported so", async (_name, endpoints, expected) => {
  change(stripe, { webhookEndpoints: endpoints.map((fields) => ({ ...ENDPOINT, ...fields })) });
  expect(await diagnose("stripe_events")).toEqual(expected);
});

test("a Stripe balance in another currency fails, and so do a refused key and an outage", async () => {
  change(stripe.balance, { currencies: ["eur"] });
  change(stripe, { secretKey: stripe.secretKey, down: false });
  expect(await diagnose("stripe_currency")).toEqual(finding("failed", "kept in EUR", "Add USD"));
  stripe.secretKey = "sk_test_another";
  expect(await diagnose("stripe")).toEqual(finding("failed", "refused STRIPE_SECRET_KEY", "Replace it"));
  stripe.down = true;
  expect(await diagnose("stripe")).toEqual(finding("failed", "does not answer", "status"));
});

test("an account that grows warns the operator unasked, and shows in the metrics, the API and the doctor", async () => {
  const buyer = await market.organization();
  const job = jobFor(NOBODY, { input: { ...SMALL, prompt: "kite ".repeat(1600) } });
  const jobs = await Promise.all(Array.from({ length: 100 }, () => buyer.generations.create(job)));
  await eventually(() =>
    expect(resend.emails).toMatchObject([
      { to: [env.OPERATOR_EMAIL], text: expect.stringContaining(`account of ${buyer.id} holds 1`) },
    ]),
  );
  await market.server.prints(new RegExp(`"event":"object_filling".*${buyer.id}`));
  const metrics = String((await market.http("GET", "/metrics", { key: market.ready.operator_key })).bytes);
  expect(metrics).toMatch(
    new RegExp(`^capstan_object_size_bytes{type="account",name="${buyer.id}"} 1\\d{6}$`, "m"),
  );
  expect(metrics).toMatch(/^capstan_object_size_bytes{type="queue",name="text"} \d+$/m);
  expect((await market.operator.objectSizes()).data[0]).toMatchObject({ type: "account", name: buyer.id });
  expect(await diagnose("sizes")).toEqual(finding("warning", buyer.id, "delete generations"));

  for (const { id } of jobs) {
    await buyer.generations.cancel(id);
    await buyer.generations.delete(id);
  }
  await eventually(async () => expect(await diagnose("sizes")).toMatchObject({ status: "ok" }));
  expect(resend.emails).toHaveLength(1);
});

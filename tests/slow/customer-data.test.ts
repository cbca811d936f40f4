// What a reseller can do with its customers' data: erase it, keep it, and have it sent to its own server.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { backUp } from "../support/backups.ts";
import { runCli } from "../support/buying/shell.ts";
import { readSnippets } from "../support/guides.ts";
import { jobFor, MODEL, NOBODY, SMALL, SMALL_USD } from "../support/market.ts";
import { bytesAt, makeImage } from "../support/media/video.ts";
import { queryPostgres, startEmptyPostgres } from "../support/postgres.ts";
import { manualInspector } from "../support/selling/manual-inspector.ts";
import { deliver } from "../support/selling/provider.ts";
import { startReceiver, verifies } from "../support/stand-ins/receiver.ts";
import { findStored } from "../support/stored-data.ts";
import { balancedBooks, eventually, useMarket } from "../support/suite.ts";

const postgres = await startEmptyPostgres();
afterAll(postgres.stop);
const market = useMarket({
  env: { DATABASE_URL: postgres.url, DATABASE_HTTP_ENDPOINT: postgres.httpEndpoint },
});

const placesOf = (marker: string) => findStored(market.folder, postgres, new RegExp(marker, "i"));
const expectStoredIn = (marker: string, places: string[]) =>
  eventually(async () => expect(await placesOf(marker)).toEqual(expect.arrayContaining(places)));
const awaitErasure = ({ master }, id: string) =>
  eventually(async () => expect((await master.customers.getErasure(id)).status).toBe("erased"));

const cli = (organization, ...args: string[]) =>
  runCli(args, {
    env: {
      CAPSTAN_URL: market.url,
      CAPSTAN_API_KEY: organization.secrets.inference,
      CAPSTAN_MASTER_KEY: organization.secrets.master,
    },
  });

/** Gives a reseller a customer with `marker` in everything that it can write or be named by, and has it buy a video. */
async function plant(reseller, provider, marker: string, hookUrl: string) {
  const { master } = reseller;
  const customer_id = `${marker}@example.com`;
  const policy = { deny_models: [`${marker}/*`], max_kept_gb: 1 };
  const { id } = await master.customers.upsert({
    customer_id,
    name: marker,
    metadata: { [marker]: `${marker}\u0000\ud800` },
    policy,
    pricing: { markup_percent: 100, models: { [`${marker}-chat`]: 1 } },
    prepaid: true,
    low_balance_usd: 0.999,
  });
  await master.customers.update(id, { name: `Ms ${marker}` });
  await master.customers.credit(
    id,
    { amount_usd: 1, reason: `Paid by ${marker}` },
    { idempotencyKey: marker },
  );
  const { id: keyId, key } = await master.customers.createKey(id, { name: marker, policy });
  await master.keys.update(keyId, { name: `${marker}'s laptop` });
  const client = market.client(key);
  const file = await client.files.upload(new Blob([makeImage(320, 180, "red"), marker]), {
    filename: `${marker}.png`,
  });
  const job = (providers, input = {}) =>
    jobFor(providers, {
      input: { ...SMALL, prompt: marker, negative_prompt: marker, ...input },
      metadata: { who: marker },
      webhook_url: `${hookUrl}/${marker}`,
    });
  const headers = { "X-Request-Id": marker, "Idempotency-Key": marker };
  const json = { ...job([provider], { image: file.id }), keep: true };
  const { json: done } = await market.http("POST", "/v1/generations", { key, json, headers });
  await deliver(await provider.take());
  const report = await client.generations.report(done.id, { reason: "other", comment: marker });
  await market.operator.resolveReport(report.id, "dismiss", { resolution: `Told ${marker}` });
  return { id, customer_id, client, keyId, job, file, report, done: await client.generations.get(done.id) };
}

test("an erased customer's marker is in no object, table or bucket, and all amounts and other customers stay", async () => {
  const M = "zebracustomer";
  const [provider, reseller] = [await market.provider(), await market.organization()];
  const { master } = reseller;
  const receiver = await startReceiver(() => 503);
  await master.webhooks.create({ url: receiver.url });
  const other = await plant(reseller, provider, "okapi", receiver.url);
  const { id, customer_id, client, keyId, job, report, done } = await plant(
    reseller,
    provider,
    M,
    receiver.url,
  );

  // An inspector comments on a job that the reseller submits for the customer.
  const inspector = await manualInspector(market);
  await reseller.generations.create({ ...job([provider]), customer_id });
  const delivered = deliver(await provider.take());
  const { lease } = await inspector.take();
  await lease.result({ checks: [{ check: "not_blank", verdict: "doubtful", message: `It shows ${M}.` }] });
  await delivered;
  // A token has one job running, and one waiting for a LoRA.
  const { token } = await reseller.tokens.create({
    customer_id,
    origins: [`https://${M}.example`],
    max_spend_usd: 1,
  });
  const fromPage = { key: token, headers: { Origin: `https://${M}.example` } };
  for (const { webhook_url, ...json } of [job([provider]), job(NOBODY, { loras: [M] })])
    expect((await market.http("POST", "/v1/generations", { ...fromPage, json })).status).toBe(200);
  const running = await provider.take();
  await master.customers.update(id, { policy: { limits: [{ metric: "concurrent", max: 1 }] } });
  await expect(client.generations.create(job(NOBODY))).rejects.toMatchObject({ status: 429 });
  // These stand for jobs that have expired, in more rows than one step changes, and for a day that was rolled up.
  await queryPostgres(
    postgres,
    `INSERT INTO usage (id, job_id, organization_id, key_id, customer_id, external_customer_id, model, status, quantity,
      unit, cost_micros, fee_micros, metadata, created_at, ended_at)
    SELECT 'usage_old' || n, 'old' || n, $1, $2, $3, $4, 'old', 'completed', 1, 'image', 0, 0, $5, now(), now()
    FROM generate_series(1, 2100) AS n`,
    ...[reseller.id, keyId, id, customer_id, JSON.stringify({ who: M })],
  );
  await queryPostgres(
    postgres,
    "INSERT INTO usage_days VALUES ('old', $1, '2020-01-01', $2, $3, $4, 'old', 'image', 1, 1, 1, 0, 0, 0)",
    ...[reseller.id, keyId, id, customer_id],
  );
  await expectStoredIn(M, [
    ...["customers", "keys", "jobs", "files", "reports", "wallet_entries"].map((name) => `Account.${name}`),
    ...["events", "deliveries"].map((name) => `WebhookSender.${name}`),
    ...["usage", "usage_days", "audit_log", "reports", "inspections"].map((name) => `Postgres.${name}`),
    "R2 files",
    "R2 jobs",
  ]);
  const charges = async (customer: string) => (await master.billingEvents({ customer })).data;
  const billed = await eventually(async () => {
    expect(await charges(customer_id)).toHaveLength(2);
    return charges(customer_id);
  });
  const others = async () => [
    await placesOf("okapi").then((places) => places.filter((place) => !/outbox|charges/.test(place))),
    await master.customers.get(other.id),
    await charges(other.customer_id),
    (await master.audit({ target: other.id })).data,
    (await other.client.generations.get(other.done.id)).metadata,
    await bytesAt(other.file.url),
    await bytesAt(other.done.output.media[0].url),
  ];
  const before = await others();

  expect(await master.customers.erase(customer_id)).toMatchObject({ id, status: "erasing", customers: [id] });
  await expect(client.generations.list()).rejects.toMatchObject({ status: 401 });
  expect((await market.http("GET", "/v1/generations", fromPage)).status).toBe(401);
  await market.server.crash();
  await market.start();
  await awaitErasure(reseller, id);

  await expect(deliver(running)).rejects.toMatchObject({ status: 409 });
  expect(await placesOf(M)).toEqual([]);
  expect((await fetch(done.output.media[0].url)).status).toBe(410);
  expect(await others()).toEqual(before);
  expect(await charges(id)).toEqual(billed.map((charge) => ({ ...charge, customer_id: id, metadata: {} })));
  expect(await reseller.account()).toMatchObject({ available_usd: 10 - 3 * SMALL_USD, held_usd: 0 });
  expect(await master.customers.wallet(id)).toMatchObject({ balance_usd: 1 - 4 * SMALL_USD, held_usd: 0 });
  expect((await master.audit({ target: id, action: "customer.credited" })).data).toMatchObject([
    { details: { amount_usd: 1 } },
  ]);

  await market.operator.resolveReport(report.id, "refund");
  await eventually(async () =>
    expect((await charges(id)).at(-1)).toMatchObject({ customer_id: id, cost_usd: -SMALL_USD }),
  );
  await balancedBooks(market);
  expect(await placesOf(M)).toEqual([]);
});

test("a deleted customer is listed alike everywhere, and can be erased afterwards, as can one generation's metadata", async () => {
  const M = "zebradeleted";
  const [provider, reseller] = [await market.provider(), await market.organization()];
  const { master } = reseller;
  const customer = await reseller.customer(M);
  const sibling = await reseller.customer("other");
  await sibling.files.upload(new Blob([makeImage(16, 9, "red")]));
  await customer.files.upload(new Blob([makeImage(16, 9, "red")]));
  const ids = [];
  for (const metadata of [{ to: M }, { to: "zebrametadata" }]) {
    ids.push((await customer.generations.create(jobFor([provider], { metadata }))).id);
    await deliver(await provider.take());
  }
  await expectStoredIn("zebrametadata", ["Postgres.usage"]);
  await customer.generations.delete(ids[1]);
  await eventually(async () => expect(await placesOf("zebrametadata")).toEqual([]));

  // This stands for a job that has expired.
  const expired = `gen_${"0".repeat(20)}`;
  await queryPostgres(
    postgres,
    `INSERT INTO usage (id, job_id, organization_id, key_id, customer_id, external_customer_id, model, status, quantity,
      unit, cost_micros, fee_micros, metadata, created_at, ended_at)
    VALUES ('usage_' || $1, $1, $2, 'key_old', $3, $4, $5, 'failed', 0, 'second_720p', 0, 0, '{"to": "zebraexpired"}', now(), now())`,
    ...[expired, reseller.id, customer.id, M, MODEL],
  );
  for (const stranger of [sibling, await market.organization()])
    await expect(stranger.generations.delete(expired)).rejects.toMatchObject({ status: 404 });
  await customer.generations.delete(expired);
  await eventually(async () => expect(await placesOf("zebraexpired")).toEqual([]));

  expect(await master.customers.delete(M)).toEqual({ id: customer.id, object: "customer", deleted: true });
  for (const reference of [M, customer.id]) {
    const query = { customer: reference };
    const lists = [
      master.generations.list(query),
      master.files.list(query),
      master.usage(query),
      master.billingEvents(query),
    ];
    expect((await Promise.all(lists)).map(({ data }) => data.length)).toEqual([1, 1, 1, 2]);
  }
  expect(await master.customers.getErasure(M)).toMatchObject({ id: customer.id, status: "none" });
  // An earlier release left only this entry of a customer that had no key.
  await queryPostgres(
    postgres,
    `INSERT INTO audit_log (id, organization_id, actor, action, target, details, created_at)
     VALUES ('audit_old', $1, 'key_old', 'customer.deleted', 'cus_old', $2, now())`,
    ...[reseller.id, JSON.stringify({ customer_id: M })],
  );
  const erasure = await master.customers.erase(M);
  expect(erasure.customers.toSorted()).toEqual([customer.id, "cus_old"].toSorted());
  await awaitErasure(reseller, erasure.id);
  expect(await placesOf(M)).toEqual([]);
  expect(await master.customers.erase(customer.id)).toMatchObject({ status: "erased" });
  const misspelled = await market.http("DELETE", "/v1/customers/other?erase=yes", {
    key: reseller.secrets.master,
  });
  expect([misspelled.status, (await master.customers.get("other")).customer_id]).toEqual([400, "other"]);
});

test("a generation is kept from the command line, and a backup without --media holds its output", async () => {
  const [provider, buyer] = [await market.provider(), await market.organization()];
  const flags = ["--size", SMALL.size, "--duration", "1", "--provider", provider.id, "--no-wait", "--keep"];
  const kept = (await cli(buyer, "run", MODEL, "a kite", ...flags)).stdout.trim();
  const { id: ordinary } = await buyer.generations.create(jobFor([provider]));
  for (const _ of [kept, ordinary]) await deliver(await provider.take());
  const generation = await buyer.generations.get(kept);
  expect(generation).toMatchObject({ status: "completed", keep: true, expires_at: null });
  expect(await bytesAt(generation.output.media[0].url)).toHaveLength(generation.output.media[0].size_bytes);
  expect((await cli(buyer, "status", "--kept")).stdout.match(/gen_\w+/g)).toEqual([kept]);

  const { folder } = await backUp(market);
  const isCopied = (id: string) => existsSync(join(folder, "media/jobs", buyer.id, id));
  expect([isCopied(kept), isCopied(ordinary)]).toEqual([true, false]);

  expect(await cli(buyer, "keep", "gen_none", kept, "--off")).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(`^${kept} expires at 20`),
    stderr: expect.stringContaining("There is no generation gen_none"),
  });
});

test("`capstan webhooks` registers an endpoint, tests it, and sends a failed delivery again", async () => {
  const organization = await market.organization();
  const webhooks = (...args: string[]) => cli(organization, "webhooks", ...args);
  let status = 500;
  const receiver = await startReceiver(() => status);
  expect(await webhooks("create", receiver.url, "--events", "job.done")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("billing.usage"),
  });
  const secret = (
    await webhooks("create", receiver.url, "--events", "generation.*,billing.usage")
  ).stdout.trim();
  const [id, ...columns] = (await webhooks()).stdout.trim().split("\t");
  expect(columns).toEqual([receiver.url, "generation.*,billing.usage", "enabled", "-"]);

  expect(await webhooks("test", id)).toMatchObject({ code: 1, stdout: expect.stringMatching(/answer +500/) });
  expect(verifies(receiver.requests[0], secret)).toBe(true);
  const [deliveryId, type] = (await webhooks("deliveries", "--webhook", id)).stdout.split("\t");
  expect(type).toBe("webhook.test");
  status = 204;
  const rotated = (await webhooks("rotate", id, "--overlap", "0")).stdout.trim();
  expect(await webhooks("resend", deliveryId)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/answer +204/),
  });
  expect([secret, rotated].map((each) => verifies(receiver.requests.at(-1), each))).toEqual([false, true]);

  const [shown, updated, own] = await Promise.all([
    webhooks("deliveries", deliveryId),
    webhooks("update", id, "--disable"),
    webhooks("secret"),
  ]);
  expect(shown.stdout).toContain(`"webhook_id": "${id}"`);
  expect(updated.stdout).toMatch(/status +disabled/);
  expect(own.stdout.trim()).toBe((await organization.master.webhooks.secret()).secret);
  await webhooks("delete", id);
  expect((await organization.master.webhooks.list()).data).toEqual([]);
});

test("the payloads in the webhooks guide have the fields that are sent", async () => {
  const [provider, reseller] = [await market.provider(), await market.organization()];
  const receiver = await startReceiver();
  await reseller.master.webhooks.create({ url: receiver.url });
  const customer = await reseller.customer("acme");
  await customer.generations.create(jobFor([provider], { metadata: { order: "A-17" } }));
  await deliver(await provider.take());
  const listFields = (value: unknown): string[] =>
    typeof value === "object" && value !== null && typeof value[0] !== "string"
      ? Object.entries(value)
          .flatMap(([name, inner]) => [name, ...listFields(inner).map((each) => `${name}.${each}`)])
          .sort()
      : [];
  await eventually(() => expect(receiver.requests).toHaveLength(2));
  const shown = readSnippets("docs/webhooks.md", "json").map((code) => JSON.parse(code));
  for (const { event } of receiver.requests)
    expect(listFields(shown.find(({ type }) => type === event.type))).toEqual(listFields(event));
});

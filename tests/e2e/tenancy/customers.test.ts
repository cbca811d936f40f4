import { paginate } from "@capstan/sdk";
import { parse } from "csv-parse/sync";
import { expect, test } from "vitest";
import { jobFor, MODEL, NOBODY, SMALL, SMALL_USD } from "../../support/market.ts";
import { makeImage } from "../../support/media/video.ts";
import { deliver } from "../../support/selling/provider.ts";
import { startReceiver } from "../../support/stand-ins/receiver.ts";
import { eventually, useSharedMarket } from "../../support/suite.ts";

const market = useSharedMarket();

async function sell(buyer, provider, extra = {}) {
  const { id } = await buyer.generations.create(jobFor([provider], extra));
  await deliver(await provider.take());
  return id;
}

test("a customer is created or replaced by the business's own id, and found by either id", async () => {
  const { customers } = (await market.organization()).master;
  const customer_id = "cus_Stripe/é 1?";
  const created = await Promise.all(
    Array.from({ length: 5 }, () => customers.upsert({ customer_id, name: "Acme" })),
  );
  const { id } = created[0];
  expect(created.map((customer) => customer.id)).toEqual(
    Array(5).fill(expect.stringMatching(new RegExp(`^${id}$`))),
  );

  await customers.update(id, { paused: true });
  const policy = { models: ["capstan/*"] };
  const replaced = await customers.upsert({ customer_id, policy });
  expect(replaced).toMatchObject({ id, customer_id, name: null, policy, paused: true });
  await customers.upsert({ customer_id: "other" });
  expect([await customers.get(id), await customers.get(customer_id)]).toEqual([replaced, replaced]);
  expect((await customers.list({ customer_id })).data).toEqual([replaced]);
  const all = await Array.fromAsync(paginate((page) => customers.list({ ...page, limit: 1 })));
  expect(all.map((customer) => customer.customer_id)).toEqual(["other", customer_id]);
});

test("pausing a customer stops its keys at once, and resuming restores them", async () => {
  const organization = await market.organization();
  const acme = await organization.customer("acme");
  await organization.master.customers.update("acme", { paused: true });
  await expect(acme.generations.create(jobFor(NOBODY))).rejects.toMatchObject({
    status: 403,
    message: expect.stringContaining("paused"),
  });
  await organization.master.customers.update("acme", { paused: false });
  expect((await acme.generations.list()).data).toEqual([]);
});

test("deleting a customer revokes its keys, frees its id and keeps its usage, even of a job under way", async () => {
  const [organization, provider] = [await market.organization(), await market.provider()];
  const { master } = organization;
  const policy = { limits: [{ metric: "requests", window: "lifetime", max: 1 }] };
  const old = await organization.customer("acme", policy);
  const { id } = await old.generations.create(jobFor([provider]));
  expect(await master.customers.delete("acme")).toEqual({ id: old.id, object: "customer", deleted: true });
  await deliver(await provider.take());

  await expect(old.generations.get(id)).rejects.toMatchObject({ status: 401 });
  await expect(master.customers.get(old.id)).rejects.toMatchObject({ status: 404 });
  expect((await master.keys.get(old.keyId)).status).toBe("revoked");
  await eventually(async () => {
    const { data } = await master.usage({ group_by: ["customer"], customer: "acme" });
    expect(data).toMatchObject([{ customer_id: "acme", cost_usd: SMALL_USD }]);
  });

  const fresh = await organization.customer("acme", policy);
  expect(fresh.id).not.toBe(old.id);
  expect([(await fresh.generations.list()).data, (await fresh.usage()).data]).toEqual([[], []]);
  expect((await fresh.limits()).data).toMatchObject([{ used: 0 }]);
});

test("a customer's key learns nothing of the organization's balance or limits, even from a refusal", async () => {
  const organization = await market.organization(0.777);
  const acme = await organization.customer("acme", { limits: [{ metric: "concurrent", max: 5 }] });
  await organization.master.replacePolicy({ limits: [{ metric: "usd", window: "lifetime", max: 1.555 }] });
  const submit = (duration) =>
    market.http("POST", "/v1/generations", {
      key: acme.key,
      json: jobFor(NOBODY, { input: { prompt: "x", resolution: "4k", duration } }),
    });

  const [poor, limited] = [await submit(5), await submit(10)];
  expect([poor.status, limited.status]).toEqual([402, 429]);
  expect(limited.json.error.limit).toEqual({
    owner: "organization",
    metric: "usd",
    window: "lifetime",
    model: null,
    resets_at: null,
  });
  for (const { bytes, headers } of [poor, limited]) {
    expect([bytes, headers.get("RateLimit"), headers.get("RateLimit-Policy")].join()).not.toMatch(/777|555/);
  }
  expect((await acme.limits()).data).toMatchObject([{ owner: "customer", remaining: 5 }]);
  expect((await organization.limits()).data).toMatchObject([{ owner: "organization", remaining: 1.555 }]);
});

test("customers share neither idempotency keys nor files, and the organization sees all their jobs", async () => {
  const organization = await market.organization();
  const [acme, globex] = [await organization.customer("acme"), await organization.customer("globex")];
  const jobs = [];
  for (const client of [acme, globex, organization])
    jobs.push(await client.generations.create(jobFor(NOBODY), { idempotencyKey: "1" }));
  expect(jobs.map((job) => job.customer_id)).toEqual(["acme", "globex", null]);

  const listed = async (client, customer?) =>
    (await client.generations.list({ customer })).data.map(({ id }) => id);
  expect([await listed(acme), await listed(organization, "globex"), await listed(acme, "globex")]).toEqual([
    [jobs[0].id],
    [jobs[1].id],
    [],
  ]);
  expect(await listed(organization)).toHaveLength(3);
  const { id: image } = await acme.files.upload(new Blob([makeImage(16, 9, "red")]));
  await expect(
    globex.generations.create(jobFor(NOBODY, { input: { ...SMALL, image } })),
  ).rejects.toMatchObject({ status: 404 });
  await Promise.all(jobs.map(({ id }) => organization.generations.cancel(id)));
});

test("usage groups by day, model, customer and key, and its CSV is safe in a spreadsheet", async () => {
  const [organization, provider] = [await market.organization(), await market.provider()];
  const { master } = organization;
  const names = ['=HYPERLINK("http://x")', "Müller;=1+1", "@sum"];
  const customers = await Promise.all(names.map((name) => organization.customer(name)));
  for (const buyer of [...customers, customers[0], organization]) await sell(buyer, provider);
  await eventually(async () => {
    expect((await master.usage({ group_by: [] })).data).toEqual([
      {
        generations: 5,
        completed: 5,
        quantity: 0.3125,
        unit: "second_720p",
        cost_usd: 0.00625,
        customer_cost_usd: 0.005,
        margin_usd: 0,
      },
    ]);
  });

  const rows = await Array.fromAsync(
    paginate((page) => master.usage({ ...page, limit: 3, group_by: ["customer", "key", "model"] })),
  );
  expect(rows).toHaveLength(4);
  expect(rows).toContainEqual(
    expect.objectContaining({
      customer_id: names[0],
      key_id: customers[0].keyId,
      model: MODEL,
      cost_usd: 0.0025,
    }),
  );
  expect((await customers[1].usage({ group_by: ["customer"] })).data).toMatchObject([
    { customer_id: names[1], completed: 1 },
  ]);
  expect((await master.usage({ to: "2020-01-01" })).data).toEqual([]);
  expect((await master.usage({ group_by: ["day"] })).data[0].day).toMatch(/^\d{4}-\d\d-\d\d$/);

  const csv = Buffer.from(await (await master.usageCsv({ group_by: ["customer"] })).arrayBuffer()).toString();
  expect(csv).toMatch(/^\ufeff"customer_id",.*\r\n/);
  expect(csv).toContain('"Müller;=1+1"');
  const cells = parse(csv, { bom: true, columns: true }).map((row) => [row.customer_id, row.cost_usd]);
  expect(Object.fromEntries(cells)).toEqual({
    "": "0.00125",
    [`'${names[0]}`]: "0.0025",
    "'@sum": "0.00125",
    [names[1]]: "0.00125",
  });
});

test("every management change is in the audit log once, with who made it and no secret", async () => {
  const organization = await market.organization();
  const { master } = organization;
  const acme = await organization.customer("acme");
  await master.customers.update("acme", { name: "Acme" });
  await master.keys.update(acme.keyId, { paused: true });
  for (let repeat = 0; repeat < 2; repeat++)
    await master.keys.rotate(acme.keyId, {}, { idempotencyKey: "once" });
  await master.keys.revoke(acme.keyId);
  await master.customers.delete("acme");
  await master.replacePolicy({ max_price_usd: 0.05 });
  await market.operator.credit(organization.id, { amount_usd: 1, reason: "Gift" });
  const webhook = await master.webhooks.create({
    url: `${(await startReceiver()).url}?token=hunter2`,
    events: ["payout.paid"],
  });
  await master.webhooks.update(webhook.id, { enabled: false });
  await master.webhooks.rotate(webhook.id);
  await master.webhooks.rotateSecret();
  await master.webhooks.delete(webhook.id);
  await expect(master.keys.update(acme.keyId, { name: "refused" })).rejects.toMatchObject({ status: 409 });

  const entries = await eventually(async () => {
    const all = await Array.fromAsync(paginate((page) => master.audit({ ...page, limit: 4 })));
    expect(all).toHaveLength(15);
    return all.reverse();
  });
  expect(entries.map(({ action }) => action).join(" ")).toBe(
    "organization.created customer.created key.created customer.updated key.updated key.rotated key.revoked " +
      "customer.deleted policy.updated credit.granted webhook.created webhook.updated webhook.secret_rotated " +
      "webhook.secret_rotated webhook.deleted",
  );
  expect(new Set(entries.map(({ actor }) => actor))).toEqual(
    new Set(["operator", entries[0].details.key_ids.master]),
  );
  expect((await master.audit({ target: acme.keyId, action: "key.updated" })).data).toMatchObject([
    { details: { paused: true } },
  ]);
  expect(JSON.stringify(entries)).not.toMatch(/cap_|whsec_|hunter2/);
});

test("a customer's dry run is quoted at the lowered ceiling, as its job is", async () => {
  const acme = await (await market.organization()).customer("acme");
  const request = jobFor(NOBODY, { routing: { max_price_usd: 499 } });
  const lowered = { max_cost_usd: 0.00375, warnings: ["A policy caps the price at $0.06 a unit."] };
  expect(await acme.generations.dryRun(request)).toMatchObject(lowered);
  expect(await acme.generations.cancel((await acme.generations.create(request)).id)).toMatchObject(lowered);
});

test("a customer's catalog leaves out the offers that its ceiling could never reach", async () => {
  const [organization, provider] = [await market.organization(), await market.provider()];
  const acme = await organization.customer("acme");
  const isListedFor = async (client) =>
    (await client.model("capstan/test-video")).offers.some((offer) => offer.provider === provider.id);
  await provider.poll({ wait: 0, offer: { price_usd: 0.06 } });
  expect(await isListedFor(acme)).toBe(true);
  await provider.poll({ wait: 0, offer: { price_usd: 0.061 } });
  expect([await isListedFor(acme), await isListedFor(organization)]).toEqual([false, true]);
  await provider.client.queue.leave({ id: provider.agent });
});

test("an inference key can delete a customer's job, whose billing event loses only its metadata, as the route says", async () => {
  const [organization, provider] = [await market.organization(), await market.provider()];
  const acme = await organization.customer("acme");
  const metadata = { order: "A-17" };
  const { id } = await acme.generations.create(jobFor([provider], { metadata }));
  await deliver(await provider.take());
  await organization.generations.delete(id);
  await expect(acme.generations.get(id)).rejects.toMatchObject({ status: 410 });
  await eventually(async () =>
    expect((await organization.master.billingEvents()).data).toEqual([
      expect.objectContaining({ generation_id: id, customer_id: "acme", cost_usd: SMALL_USD, metadata: {} }),
    ]),
  );
  const { paths } = (await market.http("GET", "/openapi.json")).json;
  expect(paths["/v1/generations/{id}"].delete.description).toMatch(/lose its `metadata`.*a customer's/);
});

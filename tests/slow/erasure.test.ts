// Each test writes a marker into every field that a person can fill, and looks for it in all that the gateway stores.
import { afterAll, beforeAll, expect, test } from "vitest";
import { newUser, PASSWORD, User } from "../support/buying/users.ts";
import { jobFor, NOBODY, SMALL, SMALL_USD } from "../support/market.ts";
import { bytesAt, makeImage } from "../support/media/video.ts";
import { queryPostgres, startEmptyPostgres } from "../support/postgres.ts";
import { deliver } from "../support/selling/provider.ts";
import { startReceiver } from "../support/stand-ins/receiver.ts";
import { useStripeMarket } from "../support/stand-ins/stripe.ts";
import { findStored } from "../support/stored-data.ts";
import { balancedBooks, eventually } from "../support/suite.ts";

const postgres = await startEmptyPostgres();
afterAll(postgres.stop);
const { market, stripe } = useStripeMarket({
  DATABASE_URL: postgres.url,
  DATABASE_HTTP_ENDPOINT: postgres.httpEndpoint,
});
let operator: typeof market.operator;
beforeAll(() => {
  operator = market.operator;
});

const placesOf = (marker: string) => findStored(market.folder, postgres, new RegExp(marker, "i"));
const expectStoredIn = (marker: string, places: string[]) =>
  eventually(async () => expect(await placesOf(marker)).toEqual(expect.arrayContaining(places)));
const erased = (id: string) =>
  eventually(async () => expect((await operator.getErasure(id)).status).toBe("erased"));
const typesIn = (records: { type: string }[]) => [...new Set(records.map(({ type }) => type))].sort();

test("an erased buyer leaves only its money records, and others' data is untouched", async () => {
  const M = "zebrabuyer";
  const [provider, bystander] = [await market.provider(), await market.organization(1, "okapi")];
  const buyer = await market.organization(10, `${M} studio`);
  await operator.credit(buyer.id, { amount_usd: 1, reason: `Invoice to ${M}` });
  const receiver = await startReceiver(() => 500);
  await buyer.master.webhooks.create({ url: `${receiver.url}/${M}` });
  await buyer.master.keys.create({ name: M });
  await buyer.master.members.invite({ email: `${M}@example.com` });
  const member = await newUser(market);
  const memberClient = await member.join(buyer, "owner");
  const customer = await buyer.customer(M);
  const picture = new Blob([makeImage(320, 180, "red"), M]);
  const file = await customer.files.upload(picture, { filename: `${M}.png` });
  await bystander.files.upload(new Blob([makeImage(16, 9, "red"), "okapi"]));

  const job = (providers, prompt = M) =>
    jobFor(providers, {
      input: { ...SMALL, prompt, image: file.id },
      metadata: { who: M },
      webhook_url: `${receiver.url}/${M}`,
    });
  const done = await customer.generations.create(job([provider]));
  await deliver(await provider.take());
  const report = await customer.generations.report(done.id, { reason: "other", comment: M });
  await operator.resolveReport(report.id, "dismiss", { resolution: `Told ${M}` });
  await customer.generations.create(job([provider]));
  const running = await provider.take();
  await customer.generations.create(job(NOBODY));
  await market.sell({ id: provider.id, secrets: { provider: provider.key } }, 0.01, bystander);
  // This stands for a day of usage that was rolled up long ago.
  const oldDay = `INSERT INTO usage_days VALUES ('old', $1, '2020-01-01', 'key_old', 'cus_old', $2, 'old', 'image', 1, 1, 1, 0, 0, 0)`;
  await queryPostgres(postgres, oldDay, buyer.id, M);
  await expectStoredIn(M, [
    ...["organization", "keys", "customers", "invitations", "jobs", "files", "ledger", "reports"].map(
      (name) => `Account.${name}`,
    ),
    ...["endpoints", "events", "deliveries"].map((name) => `WebhookSender.${name}`),
    ...["organizations", "usage", "usage_days", "audit_log", "reports"].map((name) => `Postgres.${name}`),
    "R2 files",
    "R2 jobs",
  ]);

  const records = await Array.fromAsync(operator.exportOrganization(buyer.id));
  expect(typesIn(records).join(" ")).toBe(
    "account audit_entry billing billing_event customer file generation invitation key ledger_entry member policy provider_status report webhook webhook_delivery",
  );
  const exported = (type: string) => records.filter((record) => record.type === type).map(({ data }) => data);
  expect(exported("generation").map(({ input }) => input.prompt)).toEqual([M, M, M]);
  expect(await bytesAt(exported("file")[0].url)).toEqual(Buffer.from(await picture.arrayBuffer()));
  expect(JSON.stringify(records)).not.toMatch(new RegExp(`okapi|whsec_|${buyer.secrets.master}`));
  await eventually(async () =>
    expect((await buyer.master.audit({ action: "organization.exported" })).data).toHaveLength(1),
  );

  await expect(operator.eraseOrganization(buyer.id)).rejects.toThrow("It has $10.99875 of credit");
  expect(await operator.getErasure(buyer.id)).toMatchObject({ status: "none" });
  const before = [await placesOf("okapi"), await operator.revenue()];
  expect(await operator.eraseOrganization(buyer.id, { despite_balance: true })).toMatchObject({
    status: "erasing",
  });
  await expect(buyer.account()).rejects.toMatchObject({ status: 401 });
  await expect(memberClient.account()).rejects.toMatchObject({ status: 403 });
  // The erasure goes on by itself after a crash.
  await market.server.crash();
  await market.start();
  await erased(buyer.id);

  await expect(deliver(running)).rejects.toMatchObject({ status: 409 });
  expect(await placesOf(M)).toEqual([]);
  expect(await placesOf(`(jobs|files)/${buyer.id}`)).toEqual([]);
  expect([await placesOf("okapi"), await operator.revenue()]).toEqual(before);
  expect(await operator.getOrganization(buyer.id)).toMatchObject({
    available_usd: 11 - SMALL_USD,
    held_usd: 0,
    storage: { used_bytes: 0 },
  });
  expect((await member.session.get()).organizations).toEqual([]);
  expect(await operator.eraseOrganization(buyer.id)).toMatchObject({ status: "erased" });
  for (const revive of [
    () => operator.createKey(buyer.id, { role: "master" }),
    () => operator.updateOrganization(buyer.id, { suspended: null }),
    () => operator.credit(buyer.id, { amount_usd: 1, reason: "Welcome back" }),
  ])
    await expect(revive()).rejects.toThrow("was erased");

  await operator.resolveReport(report.id, "refund");
  await balancedBooks(market);
  expect(await placesOf(M)).toEqual([]);
});

test("an erased provider finishes the job that it holds, and is then forgotten by the queue", async () => {
  const M = "zebraseller";
  const [seller, buyer] = [await market.organization(0, M), await market.organization()];
  const provider = market.providerFor(seller, `${M}-laptop`);
  await operator.setStanding(seller.id, { standing: "trusted", reason: `We know ${M}` });
  await operator.addInspector(seller.id);
  await buyer.generations.create(jobFor([seller]));
  await deliver(await provider.take());
  const { id } = await buyer.generations.create(jobFor([seller]));
  const running = await provider.take();
  await expectStoredIn(M, [
    "Account.documents",
    "JobQueue.assignments",
    "JobQueue.inspectors",
    "JobQueue.sheets",
  ]);

  await expect(operator.eraseOrganization(seller.id)).rejects.toThrow("$0.001125 of earnings");
  await operator.eraseOrganization(seller.id, { despite_balance: true });
  await deliver(running);
  await erased(seller.id);
  expect((await buyer.generations.get(id)).status).toBe("completed");
  // A buyer's job names the agent that ran it, until the job expires.
  expect(await placesOf(M)).toEqual(["Account.jobs"]);
  expect(await placesOf(`${M}(?!-laptop)`)).toEqual([]);
  await balancedBooks(market);
  expect((await operator.getOrganization(seller.id)).earnings.pending_usd).toBe(0.00225);
});

test("an organization is not erased while a top-up can still be paid", async () => {
  const organization = await market.organization(0);
  const { url } = await organization.master.billing.topUp({ amount_usd: 5 });
  await expect(operator.eraseOrganization(organization.id, { despite_balance: true })).rejects.toThrow(
    "can still be paid",
  );
  await stripe.send(stripe.payments.pay(url));
  await expect(operator.eraseOrganization(organization.id)).rejects.toThrow("$5.00 of credit");
  await operator.eraseOrganization(organization.id, { despite_balance: true });
  await erased(organization.id);
  const records = await Array.fromAsync(operator.exportOrganization(organization.id));
  expect(records).toContainEqual({ type: "top_up", data: expect.objectContaining({ amount_usd: 5 }) });
  expect(await placesOf(new URL(url).pathname)).toEqual([]);
});

test("an export pages through a list that is longer than a page", async () => {
  const organization = await market.organization(0);
  await Promise.all(
    Array.from({ length: 101 }, (_, n) => organization.master.customers.upsert({ customer_id: `c${n}` })),
  );
  const records = await Array.fromAsync(operator.exportOrganization(organization.id));
  expect(new Set(records.filter(({ type }) => type === "customer").map(({ data }) => data.id)).size).toBe(
    101,
  );
  const path = `/v1/operator/organizations/${organization.id}/export?cursor=`;
  for (const cursor of ["constructor:", "key:x", "report:x"])
    expect((await market.http("GET", path + cursor, { key: market.ready.operator_key })).status).toBe(400);
});

test("an erased user is in no organization, log or invitation, and a sole owner is refused", async () => {
  const M = "zebrauser";
  const user = Object.assign(new User(market), { email: `${M}@example.com`, address: "203.0.113.77" });
  await user.signUp(`Ms ${M}`);
  const own = await user.session.createOrganization(`Ms ${M}`);
  const [employer, former, hopeful] = [
    await market.organization(),
    await market.organization(),
    await market.organization(),
  ];
  const asAdmin = await user.join(employer, "admin");
  const { key } = await asAdmin.keys.create({ name: `${M}'s laptop` });
  await (await user.join(former, "member")).session.leave();
  await hopeful.master.members.invite({ email: user.email });
  const id = asAdmin.userId;
  await operator.users.createResetLink(id);
  const anyTrace = `${M}|203\\.0\\.113\\.77`;
  await expectStoredIn(anyTrace, [
    ...["organization", "members", "invitations", "keys"].map((name) => `Account.${name}`),
    ...["users", "sessions", "organizations", "audit_log"].map((name) => `Postgres.${name}`),
  ]);

  const records = await Array.fromAsync(operator.users.export(id));
  expect(typesIn(records)).toEqual(["audit_entry", "key", "login", "member", "session", "user"]);
  expect(records).toContainEqual({
    type: "session",
    data: expect.objectContaining({ ip_address: user.address }),
  });
  expect(JSON.stringify(records)).not.toMatch(/password|token/i);

  await expect(operator.users.erase(id)).rejects.toThrow(`only owner of ${own.id}`);
  expect((await user.session.get()).organizations).toHaveLength(2);
  const heir = await (await newUser(market)).join({ master: user.client(own.id) }, "owner");
  await operator.users.erase(id);

  expect(await placesOf(anyTrace)).toEqual([]);
  expect((await user.session.get()).user).toBeNull();
  await expect(user.session.signIn({ email: user.email, password: PASSWORD })).rejects.toMatchObject({
    status: 401,
  });
  await expect(market.client(key).account()).rejects.toThrow("revoked");
  expect((await heir.account()).name).toBe("Unnamed organization");
  expect((await employer.master.audit({ target: id })).data).toMatchObject([
    { action: "member.removed", actor: "operator", details: { email: null } },
    { action: "member.joined", details: { email: null, role: "admin" } },
  ]);
  await expect(operator.users.erase(id)).rejects.toMatchObject({ status: 404 });
});

import { expect, test } from "vitest";
import { packCredential } from "../../src/account/access/credential.ts";
import { ACCOUNT_MIGRATIONS } from "../../src/account/schema.ts";
import { migrate } from "../../src/platform/durable/database.ts";
import { SENDER_MIGRATIONS } from "../../src/webhooks/schema.ts";
import { memoryDatabase } from "../database.ts";
import { act, DAY, HOUR, SECOND, World } from "../world.ts";

const M = "zebra";
const MINUTE = 60 * SECOND;
const MARKED = { input: { prompt: M }, metadata: { who: M } };

const tablesWith = (db, text: string) =>
  db
    .all("SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name")
    .map(({ name }) => name)
    .filter((name) => JSON.stringify(db.all(`SELECT * FROM ${name}`)).includes(text));

async function setUp(creditMicros?: number) {
  const world = new World();
  const [buyer, provider] = [world.organization(creditMicros), world.organization(0)];
  buyer.webhook("https://reseller.example/hooks");
  const as = buyer.customerKey(M);
  const { id } = buyer.api().getCustomer(buyer.key, M);
  return {
    world,
    buyer,
    provider,
    as,
    id,
    async complete(order = { as, ...MARKED }) {
      const jobId = buyer.submit(order);
      (await world.take(provider)).settle();
      return jobId;
    },
    erase: (reference = M) => buyer.api().eraseCustomer(buyer.key, reference),
    status: () => buyer.api().getCustomerErasure(buyer.key, id).status,
    traces: () => [
      ...tablesWith(buyer.db, M),
      ...tablesWith(buyer.senderDb, M).map((name) => `sender ${name}`),
      ...(JSON.stringify([...world.usage]).includes(M) ? ["usage"] : []),
    ],
    /** The charges in each `billing.usage` event that has been posted. */
    billed: () =>
      world.posts.flatMap(({ event }) => (event.type === "billing.usage" ? event.data.events : [])),
  };
}

test.each(["usage", "webhooks", "audit", "media"])(
  "an erasure is not done while a message to %s is unsent, and that message puts nothing back",
  async (link) => {
    const { world, complete, erase, status, traces } = await setUp();
    await world.clock.advance();
    world.faults[link] = "down";
    await complete();
    expect(erase().status).toBe("erasing");
    await world.clock.advance(5 * MINUTE);
    expect(status()).toBe("erasing");
    delete world.faults[link];
    await world.clock.advance(2 * MINUTE);
    expect([status(), traces(), world.usage.size]).toEqual(["erased", [], 1]);
  },
);

test("a charge that the reseller has not received yet still reaches it, under the customer's id", async () => {
  const { world, buyer, id, complete, erase, billed, traces } = await setUp();
  const other = buyer.customerKey("okapi");
  world.receiver = async () => ({ statusCode: 503, error: null });
  const [retried, others] = [await complete(), await complete({ as: other, metadata: { who: "okapi" } })];
  await world.clock.advance(MINUTE);
  const unbatched = await complete();
  await world.clock.advance();
  expect(traces()).toEqual(expect.arrayContaining(["sender charges", "sender events"]));

  erase();
  await world.clock.advance(SECOND);
  world.posts.length = 0;
  world.receiver = async () => ({ statusCode: 200, error: null });
  await world.clock.advance(HOUR);
  const erased = { customer: id, customer_id: id, cost_usd: 0.1, quantity: 5 };
  expect(Object.fromEntries(billed().map((charge) => [charge.generation_id, charge]))).toMatchObject({
    [retried]: erased,
    [unbatched]: erased,
    [others]: { customer_id: "okapi", metadata: { who: "okapi" } },
  });
  expect([JSON.stringify(world.posts).includes(M), traces()]).toEqual([false, []]);
});

test("jobs under way are cancelled, and every hold is released", async () => {
  const { world, buyer, provider, as, id, erase, traces } = await setUp();
  buyer.api().updateCustomer(buyer.key, id, { prepaid: true });
  buyer.api().creditCustomer(buyer.key, id, { amount_usd: 1, reason: M }, act().idempotency);
  const token = { id: "tok_1", customerId: id, expiresMs: world.clock.nowMs() + HOUR, policy: {} };
  const idempotency = { key: "k", fingerprint: M };
  buyer.submit({ as, ...MARKED, idempotency, callback: { url: `https://${M}.example/`, onEnd: true } });
  const running = await world.take(provider);
  buyer.submit({ as: packCredential({ hash: buyer.key, token }), ...MARKED, idempotency });

  erase();
  expect(buyer.balances()).toMatchObject({ available: 1_000_000, held: 0 });
  expect(buyer.api().getWallet(buyer.key, id)).toMatchObject({ balance_usd: 1, held_usd: 0 });
  expect(() => running.settle()).toThrow();
  await world.clock.advance(MINUTE);
  expect([traces(), JSON.stringify(world.posts).includes(M)]).toEqual([[], false]);
  expect(world.posts.map(({ event }) => event.type)).toEqual([
    "generation.cancelled",
    "generation.cancelled",
  ]);
  await world.clock.advance(8 * DAY);
  expect([world.clock.timers.size, buyer.senderDb.all("SELECT * FROM mentions")]).toEqual([0, []]);
});

test("a customer with many jobs is erased a batch at a time, through resets of the account", async () => {
  const count = Number(process.env.ERASED_JOBS ?? 450);
  const { world, buyer, complete, erase, status, traces } = await setUp();
  await complete();
  buyer.db.run(
    `WITH RECURSIVE copies(n) AS (SELECT 2 UNION ALL SELECT n + 1 FROM copies WHERE n < ?)
     INSERT INTO jobs (seq, id, status, kind, model, customer, due_ms, job)
     SELECT n, 'gen_' || format('%d', n), status, kind, model, customer, due_ms, json_set(job, '$.id', 'gen_' || format('%d', n))
     FROM jobs, copies`,
    count,
  );
  const countErased = () => buyer.db.first("SELECT count(*) AS n FROM jobs WHERE status = 'deleted'").n;
  erase();
  expect([countErased(), status()]).toEqual([100, "erasing"]);
  for (const expected of [200, 300]) {
    buyer.reset();
    await world.clock.advance(10);
    expect(countErased()).toBe(expected);
  }
  await world.clock.advance(MINUTE);
  expect([countErased(), status(), traces()]).toEqual([count, "erased", []]);
  expect(new Set(world.erased.map(({ prefix }) => prefix)).size).toBe(count);
});

test("a reused customer_id lists and erases all who have had it, and an id only one", async () => {
  const { world, buyer, id, complete, erase, traces, billed } = await setUp();
  const first = await complete();
  buyer.api().deleteCustomer(buyer.key, M);
  const as = buyer.customerKey(M);
  const second = await complete({ as, ...MARKED });
  buyer.api().deleteCustomer(buyer.key, M);
  const current = buyer.customerKey(M);
  const third = await complete({ as: current, ...MARKED });
  const list = (customer, key = buyer.key) =>
    buyer
      .api()
      .listJobs(key, { customer, limit: 10 })
      .items.map(({ job }) => job.id);
  expect([list(M), list(id), list(M, current), list(id, current), list("nobody")]).toEqual([
    [third, second, first],
    [first],
    [third],
    [],
    [],
  ]);

  expect(erase(id).customers).toEqual([id]);
  await world.clock.advance(MINUTE);
  expect([list(M), billed().map(({ customer_id }) => customer_id)]).toEqual([
    [third, second],
    [id, M, M],
  ]);

  const erasure = erase();
  expect([erasure.customers.length, erase()]).toEqual([2, erasure]);
  await world.clock.advance(MINUTE);
  expect([buyer.api().getCustomerErasure(buyer.key, erasure.id).status, traces()]).toEqual(["erased", []]);
  expect(() => erase()).toThrow("known only by its `id`");
});

test("deleting a generation erases its metadata, also from a refund that comes later", async () => {
  const { world, buyer, as, complete, billed } = await setUp();
  const [deleted, other] = [await complete({ as, metadata: { to: "lynx" } }), await complete()];
  const report = buyer.api().reportJob(as, deleted, { reason: "other" });
  await world.clock.advance(MINUTE);
  const places = () => [...tablesWith(buyer.db, "lynx"), ...tablesWith(buyer.senderDb, "lynx")];
  expect(places()).toEqual(["jobs", "reports", "events"]);

  buyer.api().deleteJob(as, deleted);
  await world.clock.advance();
  expect([places(), world.usage.get(deleted).metadata]).toEqual([[], {}]);
  expect(world.usage.get(other).metadata).toEqual(MARKED.metadata);
  buyer.api().resolveReport(report.id, "refunded", null);
  await world.clock.advance(MINUTE);
  expect([places(), billed().at(-1)]).toMatchObject([[], { customer_id: M, cost_usd: -0.1 }]);
});

/** Opens a database that lacks the migration that creates `table`, has `fill` write to it, and then migrates it. */
function upgrade(migrations, table: string, fill) {
  const db = memoryDatabase();
  const index = migrations.findIndex((each) => each.some((sql) => sql.startsWith(`CREATE TABLE ${table} `)));
  migrate(db, migrations.slice(0, index));
  fill(db);
  migrate(db, migrations);
  return db;
}

test("a customer that an earlier release deleted is found by its keys", () => {
  const db = upgrade(ACCOUNT_MIGRATIONS, "deleted_customers", ({ run }) => {
    run("INSERT INTO customers (id, external_id, customer) VALUES ('cus_live', 'live', '{}')");
    for (const name of ["live", "gone", "gone"])
      run(
        "INSERT INTO keys (key) VALUES (?)",
        JSON.stringify({ customer: { id: `cus_${name}`, externalId: name } }),
      );
  });
  expect(db.all("SELECT id, external_id FROM deleted_customers")).toEqual([
    { id: "cus_gone", external_id: "gone" },
  ]);
});

test("the webhook events that an earlier release stored are erased too", async () => {
  const { world, buyer, complete, erase, traces } = await setUp();
  await complete();
  const limited = buyer.customerKey(M, { limits: [{ metric: "requests", window: "day", max: 0 }] });
  expect(() => buyer.submit({ as: limited })).toThrow();
  await world.clock.advance(MINUTE);
  const { senderDb } = buyer;
  senderDb.run("UPDATE events SET event = json_remove(event, '$.customer', '$.data.events[0].customer')");
  const upgraded = upgrade(SENDER_MIGRATIONS, "mentions", ({ run }) => {
    for (const row of senderDb.all("SELECT * FROM events"))
      run("INSERT INTO events VALUES (?, ?, ?, ?)", ...Object.values(row));
  });
  senderDb.run("DELETE FROM mentions");
  const mentions = upgraded.all("SELECT * FROM mentions");
  for (const row of mentions) senderDb.run("INSERT INTO mentions VALUES (?, ?)", ...Object.values(row));
  expect(mentions).toHaveLength(4);

  erase();
  await world.clock.advance(MINUTE);
  expect(traces()).toEqual([]);
});

import { paginate } from "@capstan/sdk";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { connectPostgres, type Postgres } from "../../apps/gateway/src/platform/postgres/connect.ts";
import { insertUsage } from "../../apps/gateway/src/platform/postgres/usage.ts";
import {
  eraseRolledUpCustomers,
  pauseUsageRollups,
  ROLLUP_ROWS,
  rollUpUsage,
} from "../../apps/gateway/src/platform/postgres/usage-rollups.ts";
import { copyJobStatements } from "../../apps/gateway/test/long-ledger.ts";
import { backUp, saveSecrets } from "../support/backups.ts";
import { jobFor, Market, NOBODY } from "../support/market.ts";
import { type ProbedGateway, startProbedGateway } from "../support/metering/probed-gateway.ts";
import { cleanUp } from "../support/process.ts";
import { balancedBooks, eventually } from "../support/suite.ts";

const DAY_MS = 24 * 3600_000;

let market: ProbedGateway;
beforeAll(async () => {
  market = await startProbedGateway();
});
afterAll(() => market.stop().finally(cleanUp));

describe("usage roll-ups", () => {
  const todayMs = Math.floor(Date.now() / DAY_MS) * DAY_MS;
  const daysAgo = (days: number) => new Date(todayMs - days * DAY_MS).toISOString();

  let db: Postgres;
  beforeAll(async () => {
    db = connectPostgres(await market.bindings());
  });

  /** Adds rows of every status over three days, for two keys, two models and three customers or none. */
  const seedUsage = (id: string, count: number, firstDay: string) =>
    db.$client`
      INSERT INTO usage (id, job_id, organization_id, key_id, customer_id, external_customer_id, provider_id, model,
        status, quantity, unit, cost_micros, fee_micros, margin_micros, metadata, created_at, ended_at)
      SELECT 'usage_' || md5(${id} || ${firstDay} || n), 'gen_' || n, ${id}, 'key_' || n % 2,
        'cus_' || nullif(n % 4, 0), 'Customer ' || nullif(n % 4, 0), CASE WHEN sign <> 0 THEN 'org_seller' END,
        (ARRAY['a/video', 'a/chat'])[1 + n / 4 % 2], (ARRAY['refunded', 'failed', 'completed'])[sign + 2],
        sign * 0.000007 * n, (ARRAY['seconds', 'tokens'])[1 + n / 4 % 2], sign * n * 10, sign * n,
        sign * n * sign(n % 4) * 3, '{}', ended_at, ended_at
      FROM generate_series(1, ${count}::int) AS n,
        LATERAL (SELECT least(n % 7 - 1, 1) AS sign,
          ${firstDay}::timestamptz + (n - 1) * interval '72 hours' / ${count}::int AS ended_at) AS derived`;

  const countRows = async (table: string, id: string) =>
    Number(
      (await db.$client.query(`SELECT count(*) FROM ${table} WHERE organization_id = $1`, [id]))[0].count,
    );

  test("old days become totals, every report stays the same, and billing events say what has gone", async () => {
    const [owner, other] = [await market.organization(), await market.organization()];
    await seedUsage(owner.id, ROLLUP_ROWS + 500, daysAgo(200));
    await seedUsage(owner.id, 30, daysAgo(5));
    await seedUsage(other.id, 30, daysAgo(200));
    const from = daysAgo(300).slice(0, 10);
    const [middle, { master }] = [daysAgo(199).slice(0, 10), owner];
    const readReports = async () => [
      await master.usage({ from, group_by: ["day", "model", "customer", "key"], limit: 100 }),
      await master.usage({ from, group_by: ["model"], customer: "Customer 1" }),
      await master.usage({ from: middle, to: middle, group_by: ["day"], customer: "cus_3", key: "key_1" }),
      await master.usage({ from, group_by: ["key"], model: "a/chat" }),
      await master.usageCsv({ from, group_by: ["customer"] }),
      await market.operator.revenue({ from }),
      await market.operator.reconcile(),
      await master.usage({ group_by: ["month"], limit: 1 }),
    ];
    const listEvents = (query = {}) =>
      Array.fromAsync(paginate((page) => master.billingEvents({ ...query, ...page })));
    const before = await readReports();
    const recent = await listEvents({ start_time: daysAgo(197) });
    const { next_cursor, rolled_up_before } = await master.billingEvents({ limit: 1 });
    expect([before[0].data.length, recent.length, rolled_up_before]).toEqual([48, 25, null]);
    expect(before[5]).toMatchObject({ refunds_usd: expect.toSatisfy((usd) => usd > 0) });
    const [{ month, micros }] = await db.$client`
      SELECT to_char(min(ended_at) AT TIME ZONE 'UTC', 'YYYY-MM') AS month, sum(margin_micros) AS micros
      FROM usage WHERE organization_id = ${owner.id}`;
    expect(before[7]).toMatchObject({ data: [{ month }], totals: { margin_usd: micros / 1e6 } });
    expect(Number(micros)).toBeGreaterThan(0);

    await market.account(owner.id).restartWith({ USAGE_ROLLUP_DAYS: "90" });
    await market.operator.reconcile();
    await eventually(async () => expect(await countRows("usage", owner.id)).toBe(30));
    await market.account(owner.id).restartWith({});
    expect([await countRows("usage_days", owner.id), await countRows("usage", other.id)]).toEqual([24, 30]);
    expect(await readReports()).toEqual(before);

    expect([await listEvents(), await listEvents({ start_time: daysAgo(197) })]).toEqual([recent, recent]);
    expect((await master.billingEvents()).rolled_up_before).toBe(daysAgo(197));
    for (const query of [{ start_time: daysAgo(198) }, { end_time: daysAgo(1) }, { cursor: next_cursor }])
      await expect(master.billingEvents(query)).rejects.toMatchObject({
        code: "gone",
        message: expect.stringContaining(daysAgo(197)),
      });

    const record = {
      organizationId: owner.id,
      jobId: "gen_1",
      keyId: "key_1",
      model: "a/chat",
      unit: "tokens",
    };
    const amounts = { status: "completed", quantity: 1, costMicros: 1, feeMicros: 0, metadata: {} };
    const endedMs = Date.parse(daysAgo(200));
    await insertUsage(db, [
      { ...record, ...amounts, id: "usage_repeated", createdMs: endedMs, startedMs: null, endedMs },
    ]);
    expect(await readReports()).toEqual(before);

    await eraseRolledUpCustomers(db, owner.id);
    const erased = await master.usage({ from, to: daysAgo(100).slice(0, 10), group_by: ["customer"] });
    expect(erased.data.map(({ customer_id }) => customer_id)).toEqual([null, null]);
    expect(await market.operator.revenue({ from })).toEqual(before[5]);
  });

  test("no row changes during a pause, which a shorter one does not end", async () => {
    const { id } = await market.organization();
    await seedUsage(id, 30, daysAgo(200));
    const untilMs = Date.now() + DAY_MS;
    await pauseUsageRollups(db, untilMs);
    await pauseUsageRollups(db, 0);
    const oldestMs = Date.parse(daysAgo(200));
    expect(await rollUpUsage(db, id, todayMs, untilMs - 1)).toEqual({ oldestMs, pausedUntilMs: untilMs });
    expect([await countRows("usage", id), await countRows("usage_days", id)]).toEqual([30, 0]);
    expect(await rollUpUsage(db, id, todayMs, untilMs)).toMatchObject({ oldestMs: null });
  });
});

test("old entries move to R2, so that the object stops growing, and are still listed and audited", async () => {
  const owner = await market.organization();
  const account = market.account(owner.id);
  const list = (cursor: string) => owner.ledger({ cursor, limit: 100 });
  const archiveAll = (objects: number) =>
    eventually(async () => expect((await balancedBooks(market)).archive_objects).toBe(objects));
  const sizeWhenNew = await account.sizeBytes();

  await account.seedLedger(20_000);
  const [pages, sizeWhenFull] = [[await list("50"), await list("4050")], await account.sizeBytes()];
  await account.restartWith({ LEDGER_ARCHIVE_DAYS: "2" });
  await archiveAll(5);
  const sizeAfterFirst = await account.sizeBytes();
  await account.seedLedger(20_000);
  await archiveAll(10);
  await account.restartWith({});
  const growth = (sizeBytes: number) => (sizeBytes - sizeWhenNew) / (sizeWhenFull - sizeWhenNew);
  expect(growth(sizeAfterFirst)).toBeLessThan(0.02);
  expect(growth(await account.sizeBytes())).toBeLessThan(0.02);
  expect([await list("50"), await list("4050")]).toEqual(pages);
  expect(pages[0].data.at(-1)).toMatchObject({ type: "credit", reason: "Opening credit" });

  const backup = await backUp(market);
  const restored = await new Market().restore({ ...backup, secrets: await saveSecrets(market) });
  expect(await restored.operator.reconcile()).toEqual(await market.operator.reconcile());
  expect(await restored.client(owner.secrets.inference).ledger({ cursor: "50", limit: 100 })).toEqual(
    pages[0],
  );
  await restored.server.crash();

  const bucket = (await market.bindings()).MEDIA;
  const [{ key }, second] = (await bucket.list({ prefix: `ledger/${owner.id}/` })).objects;
  const countCsvRows = async () =>
    (await (await owner.ledgerCsv({}, { retries: 0 })).text()).split("\r\n").length - 2;
  expect(await countCsvRows()).toBe(1 + 2 * 20_002);
  // A download that cannot go on must not look complete.
  const secondBytes = await (await bucket.get(second.key)).arrayBuffer();
  await bucket.delete(second.key);
  await expect(countCsvRows()).rejects.toMatchObject({ name: "ConnectionError" });
  await bucket.put(second.key, secondBytes);

  const bytes = new Uint8Array(await (await bucket.get(key)).arrayBuffer());
  const problem = (text: string) => [{ organization: owner.id, message: expect.stringContaining(text) }];
  await bucket.put(key, bytes.with(99, bytes[99] ^ 1));
  expect((await market.operator.reconcile()).problems).toEqual(problem("has been altered"));
  await bucket.delete(key);
  expect((await market.operator.reconcile()).problems).toEqual(problem("is missing"));
  await expect(list("50")).rejects.toMatchObject({
    status: 500,
    message: expect.stringContaining("archive"),
  });
  await bucket.put(key, bytes);
  await balancedBooks(market);
});

test("with a million entries, no call of reconciliation or of a backup reads over 10,000 rows, and jobs go on meanwhile", async () => {
  const [owner, seller] = [await market.organization(1000), await market.organization(0)];
  const account = market.account(owner.id);
  await account.seedLedger(1_000_000);
  const copies = "WITH RECURSIVE copy(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copy WHERE n < 12000)";
  const { id } = await owner.generations.create(jobFor(NOBODY));
  for (const sql of [
    ...copyJobStatements(id, 12_000),
    "UPDATE jobs SET status = 'running' WHERE seq % 2 = 0",
    `${copies} INSERT INTO maturing (job_id, amount_micros, due_ms) SELECT 'gen_' || n, 0, 9e12 FROM copy`,
    `${copies} INSERT INTO outbox (destination, seq, message) SELECT 'account:nobody', n, '{"type":"failure"}' FROM copy`,
    ...["top_ups", "payouts", "reports"].map(
      (table) => `${copies} INSERT INTO ${table} (id, item) SELECT n, '{}' FROM copy`,
    ),
  ])
    await account.sql(sql);
  await account.takeCalls();

  async function sellDuring<Result>(work: Promise<Result>) {
    let [isWorking, jobs] = [true, -1];
    const working = work.finally(() => {
      isWorking = false;
    });
    for (; isWorking; jobs++) await market.sell(seller, 0.01, owner);
    return { jobs, result: await working };
  }
  const { jobs, result: reconciled } = await sellDuring(market.operator.reconcile());
  const backup = await sellDuring(backUp(market));

  const statement = await eventually(() =>
    owner.statement(new Date().toISOString().slice(0, 7), { retries: 0 }),
  );
  expect(statement.buying.closing_usd).toBe((await owner.account()).balance_usd);
  expect((await owner.ledger({ type: "maturity", limit: 5 })).data).toHaveLength(5);

  const calls = await account.takeCalls();
  const mostRows = (...names: string[]) => Math.max(...names.map((name) => calls[name].mostRows));
  console.log(`Most rows read by a call: ${mostRows(...Object.keys(calls))}. Jobs meanwhile: ${jobs}.`);
  expect(mostRows(...Object.keys(calls))).toBeLessThanOrEqual(10_000);
  expect(mostRows("continueRecount")).toBeGreaterThan(1000);
  expect(jobs).toBeGreaterThan(0);
  expect([calls.readSnapshot.count > 500, backup.jobs > 0]).toEqual([true, true]);
  expect(reconciled).toMatchObject({ problems: [], entries: expect.toSatisfy((count) => count > 1e6) });
});

import { gunzipSync } from "node:zlib";
import { expect, test, vi } from "vitest";
import { longLedgerStatements } from "../../../test/long-ledger.ts";
import { act, DAY, SECOND, times, World } from "../../../test/world.ts";
import { reconcile } from "../operator/reconcile.ts";
import { eraseLedgerNotes } from "./notes.ts";

const NOTE = "Goodwill for Ada Lovelace";

const countRows = ({ db }, table: string) => db.first(`SELECT count(*) AS count FROM ${table}`).count;
const messagesOf = ({ problems }) => problems.map(({ message }) => message);

/** Compression runs in real time, so the fake clock moves in steps until `isDone`. */
const runUntil = (world: World, isDone: () => boolean) =>
  vi.waitUntil(() => world.clock.advance(SECOND / 5).then(isDone), { timeout: 30_000, interval: 1 });

/** A provider with one real sale, which was refunded, and then enough entries for two archive objects. */
async function longHistory() {
  const world = new World();
  const [buyer, provider] = [world.organization(), world.organization(0)];
  provider.api().credit(5, NOTE, act().idempotency);
  const jobId = buyer.submit();
  (await world.take(provider)).settle();
  buyer
    .api()
    .resolveReport(buyer.api().reportJob(buyer.key, jobId, { reason: "broken" }).id, "refunded", null);
  const [sale, refund] = buyer.db
    .all("SELECT message FROM outbox WHERE destination GLOB 'account:*' ORDER BY seq")
    .map(({ message }) => JSON.parse(message))
    .filter(({ type }) => type === "sale" || type === "refund");
  await world.clock.advance();
  for (const sql of longLedgerStatements(8100, world.clock.nowMs())) provider.db.run(sql);
  await world.reconcile();
  const archive = async (objects = 2) => {
    await world.clock.advance(30 * DAY);
    await runUntil(world, () => countRows(provider, "ledger_checkpoints") === objects);
  };
  const list = (cursor?: number, limit = 100) =>
    provider.api().listEntries(provider.key, { limit, cursor: cursor?.toString() });
  return { world, buyer, provider, sale, refund, archive, list };
}

test("entries move to R2 once they are old enough, and the account then has no alarm", async () => {
  const { world, provider, archive } = await longHistory();
  const before = await world.reconcile();
  await world.clock.advance(29 * DAY);
  expect([countRows(provider, "ledger"), world.bucket.objects.size]).toEqual([8107, 0]);

  await archive();
  await world.clock.advance(DAY);
  expect([countRows(provider, "ledger"), world.clock.timers.size]).toEqual([107, 0]);
  expect(await world.reconcile()).toEqual({ ...before, balanced: true, archive_objects: 2 });

  const [[key, bytes]] = world.bucket.objects;
  expect(key).toMatch(new RegExp(`^ledger/${provider.id}/0{14}1-0{11}4000-[0-9a-f]{64}\\.jsonl\\.gz$`));
  const lines = String(gunzipSync(bytes)).trimEnd().split("\n");
  expect([lines.length, JSON.parse(lines[0]), JSON.parse(lines[2])]).toEqual([
    4001,
    { format: "capstan-ledger", version: 1, organization: provider.id, first_seq: 1, last_seq: 4000 },
    {
      seq: 2,
      id: expect.stringMatching(/^txn_/),
      type: "earning",
      from: "sales",
      to: "earnings_pending",
      amount_micros: 90_000,
      job_id: expect.stringMatching(/^gen_/),
      reason: null,
      created_ms: Date.parse("2026-01-01"),
    },
  ]);
});

test("an account's own entries start archiving, and its last entry is never archived", async () => {
  const world = new World();
  const owner = world.organization();
  for (const sql of longLedgerStatements(3995, world.clock.nowMs())) owner.db.run(sql);
  const credit = () => owner.api().credit(1, "More", act().idempotency).entry.seq;
  expect([credit(), credit()]).toEqual([3999, 4000]);
  await world.clock.advance(40 * DAY);
  expect(world.bucket.objects.size).toBe(0);

  credit();
  await world.clock.advance(30 * DAY);
  await runUntil(world, () => countRows(owner, "ledger") === 1);
  expect(credit()).toBe(4002);
});

test("every page of the ledger is the same after archiving as before", async () => {
  const { archive, list } = await longHistory();
  const cursors = [
    undefined,
    9000,
    8102,
    8101,
    8050,
    8002,
    8001,
    8000,
    4102,
    4101,
    4050,
    4002,
    4001,
    102,
    101,
    2,
    1,
    0,
  ];
  const readPages = () => Promise.all(cursors.flatMap((cursor) => [list(cursor), list(cursor, 1)]));
  const before = await readPages();
  await archive();
  expect(await readPages()).toEqual(before);
  expect((await list(2)).items).toMatchObject([{ type: "credit", reason: NOTE }]);
});

test("only a key of the organization lists its archive, and only so many pages wait at once", async () => {
  const { world, provider, archive, list } = await longHistory();
  await archive();
  await expect(provider.api().listEntries("another", { limit: 1, cursor: "5" })).rejects.toThrow(/key/);
  world.bucket.get = () => new Promise(() => {});
  const pages = times(101, (index) => list(5, 1).catch(({ code }) => [index, code]));
  expect(await Promise.race(pages)).toEqual([100, "rate_limited"]);
});

test.each([
  ["as they were sent", (message) => message],
  ["by an earlier release", ({ atMs: _, ...message }) => message],
])("an archived sale and refund that are repeated %s are not posted again", async (_, rewrite) => {
  const { world, provider, sale, refund, archive } = await longHistory();
  await archive();
  const before = provider.balances();
  await provider.api().receiveAsProvider([sale, refund].map(rewrite));
  expect(provider.balances()).toEqual(before);

  // A message that is as old, but never arrived, is posted once.
  const delayed = rewrite({ ...sale, jobId: "gen_delayed" });
  await Promise.all([1, 2].map(() => provider.api().receiveAsProvider([rewrite(sale), delayed])));
  expect(provider.balances().sales).toBe(before.sales - 100_000);

  const [key] = world.bucket.objects.keys();
  world.bucket.objects.delete(key);
  vi.spyOn(console, "error").mockImplementation(() => {});
  await expect(provider.api().receiveAsProvider([rewrite(sale)])).rejects.toThrow("cannot be read");
  expect(provider.balances().sales).toBe(before.sales - 100_000);
});

test("new sales do not read the archive, and an archived sale can still be refunded", async () => {
  const { world, buyer, provider, refund, archive } = await longHistory();
  const { job_id: jobId } = provider.db.first("SELECT job_id FROM ledger WHERE seq = 100");
  await archive();
  const before = provider.balances();
  buyer.submit();
  (await world.take(provider)).settle();
  await world.clock.advance();
  provider.api().receiveAsProvider([{ ...refund, jobId, atMs: world.clock.nowMs() }]);
  expect([world.bucket.gets, provider.balances()]).toMatchObject([
    0,
    { sales: before.sales - 100_000, reversals: before.reversals + 100_000 },
  ]);
});

test("reconciliation reports a missing or altered object, and a changed or missing checkpoint", async () => {
  const { world, provider, archive, list } = await longHistory();
  await archive();
  const { objects } = world.bucket;
  const [[key, bytes]] = objects;
  const altered = `The archive of entries 1 to 4000 has been altered. Its key in R2 is ${key}.`;
  vi.spyOn(console, "error").mockImplementation(() => {});
  for (const changed of [bytes.with(500, bytes[500] ^ 1), bytes.subarray(1)]) {
    objects.set(key, changed);
    expect((await world.reconcile()).problems).toEqual([{ organization: provider.id, message: altered }]);
    await expect(list(5)).rejects.toThrow("Ledger entries 1 to 4000 cannot be read");
  }
  objects.delete(key);
  expect(messagesOf(await world.reconcile())).toEqual([expect.stringContaining("1 to 4000 is missing")]);
  objects.set(key, bytes);
  expect((await world.reconcile()).balanced).toBe(true);

  for (const [sql, problem] of [
    ["UPDATE ledger_checkpoints SET sums = json_set(sums, '$.fees', 1) WHERE first_seq = 1", /Book fees/],
    ["DELETE FROM ledger_checkpoints WHERE first_seq = 1", /checkpoints leave out/],
    ["DELETE FROM ledger_checkpoints WHERE first_seq > 1", /Book fees/],
    ["UPDATE ledger_checkpoints SET first_seq = 9 WHERE first_seq > 1", /or overlap/],
    [
      "INSERT INTO ledger VALUES (7, 'txn_x', 'credit', 'funding', 'available', 1, NULL, NULL, 0)",
      /Entry 7 is/,
    ],
  ] as const) {
    provider.db.run("SAVEPOINT fault");
    provider.db.run(sql);
    expect(messagesOf(await world.reconcile()).join(), sql).toMatch(problem);
    provider.db.run("ROLLBACK TO fault");
  }
});

test("an audit goes through every object, and names only the first few that are missing", async () => {
  const { world, provider, archive } = await longHistory();
  await archive();
  provider.db.run("UPDATE ledger SET seq = seq + 1000");
  provider.db.run(`WITH RECURSIVE copy(n) AS (SELECT 8001 UNION ALL SELECT n + 1 FROM copy WHERE n < 8120)
    INSERT INTO ledger_checkpoints SELECT n, n, 0, '{}', 'ledger/' || n, 1, '' FROM copy`);
  const books = await world.reconcile();
  expect([books.archive_objects, books.problems.length, messagesOf(books).at(-1)]).toEqual([
    122,
    11,
    "In all, 120 archive objects are missing or altered.",
  ]);
});

test("a wrong entry is still reported after it has been archived", async () => {
  const { world, provider, archive } = await longHistory();
  provider.db.run("UPDATE ledger SET amount_micros = 6 WHERE seq = 1");
  const before = messagesOf(await world.reconcile());
  await archive();
  expect([before.length, messagesOf(await world.reconcile())]).toEqual([2, before]);
});

test.each([
  ["whole pages", "SELECT 1"],
  [
    "pages that do not match its own",
    "UPDATE ledger SET seq = seq + 1 WHERE seq = 8107; UPDATE ledger SET seq = 8107 WHERE seq = 1",
  ],
])("archiving that overtakes a recount in %s raises no false alarm", async (_, statements) => {
  const { buyer, provider, archive } = await longHistory();
  for (const sql of statements.split(";")) provider.db.run(sql);
  const overtaken = {
    ...provider.api(),
    async continueRecount(progress) {
      if (progress && countRows(provider, "ledger_checkpoints") === 0) await archive();
      return provider.api().continueRecount(progress);
    },
  };
  const books = await reconcile([buyer.id, provider.id], (id) => (id === buyer.id ? buyer.api() : overtaken));
  expect(books).toMatchObject({ problems: [], archive_objects: 2 });
});

test("entries stay until R2 has answered, and a slow try that a retry overtook changes nothing", async () => {
  const { world, provider, archive } = await longHistory();
  const logged = vi.spyOn(console, "error").mockImplementation(() => {});
  const slowPut = Promise.withResolvers<void>();
  const puts = [() => Promise.reject(new Error("R2 is down")), () => slowPut.promise];
  world.bucket.afterPut = async () => puts.shift()?.();
  await world.clock.advance(30 * DAY);
  await runUntil(world, () => logged.mock.calls.length > 0);
  expect([countRows(provider, "ledger"), logged.mock.calls[0][0]]).toEqual([
    8107,
    expect.stringContaining("upkeep_failed"),
  ]);

  await world.clock.advance(60 * SECOND);
  await runUntil(world, () => puts.length === 0);
  await archive();
  slowPut.resolve();
  expect(await world.reconcile()).toMatchObject({ balanced: true, archive_objects: 2 });
  expect([world.bucket.objects.size, logged.mock.calls.length]).toEqual([2, 1]);
});

test("objects that a restored account does not know are left as they are, and do no harm", async () => {
  const { world, provider, archive, list } = await longHistory();
  provider.db.run("CREATE TEMP TABLE backup AS SELECT * FROM ledger");
  await archive();
  const unknown = new Map(world.bucket.objects);

  // The restored account has other entries under the same numbers.
  for (const sql of [
    "DELETE FROM ledger_checkpoints",
    "DELETE FROM ledger_notes",
    "REPLACE INTO ledger SELECT * FROM backup",
    "UPDATE ledger SET id = 'txn_restored' WHERE seq = 4500",
  ])
    provider.db.run(sql);
  expect(await world.reconcile()).toMatchObject({ balanced: true, archive_objects: 0 });
  await archive();
  expect(await world.reconcile()).toMatchObject({ balanced: true, archive_objects: 2 });
  expect((await list(4501, 1)).items[0].id).toBe("txn_restored");
  expect(world.bucket.objects.size).toBe(3);
  for (const [key, bytes] of unknown) expect(Buffer.compare(world.bucket.objects.get(key), bytes)).toBe(0);
});

test("a credit's reason never reaches R2, and can be erased from live and archived entries", async () => {
  const { world, provider, archive, list } = await longHistory();
  await archive();
  provider.api().credit(5, NOTE, act().idempotency);
  const reasons = async () => [(await list(2)).items[0].reason, (await list()).items[0].reason];
  expect(await reasons()).toEqual([NOTE, NOTE]);
  for (const bytes of world.bucket.objects.values()) expect(String(gunzipSync(bytes))).not.toContain("Ada");

  eraseLedgerNotes(provider);
  expect([await reasons(), (await world.reconcile()).balanced]).toEqual([[null, null], true]);
});

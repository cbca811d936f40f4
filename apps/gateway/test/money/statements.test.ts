import { toMicros } from "@capstan/protocol";
import { expect, test, vi } from "vitest";
import { longLedgerStatements } from "../long-ledger.ts";
import { act, DAY, SECOND, World } from "../world.ts";

const monthOf = (ms: number) => new Date(ms).toISOString().slice(0, 7);

async function totalAll(owner) {
  for (let calls = 1; ; calls++) {
    const totalledMs = await owner.api().totalLedger(owner.key);
    if (totalledMs !== null) return { totalledMs, calls };
  }
}

const statementOf = async (owner, month: string) =>
  owner.api().readMonth(owner.key, month, (await totalAll(owner)).totalledMs);

async function search(owner, filter, order = "oldest_first", limit = 4000) {
  await totalAll(owner);
  const entries = [];
  for (let seq = order === "oldest_first" ? 1 : Number.MAX_SAFE_INTEGER; seq !== null; ) {
    const found = await owner.api().searchLedger(owner.key, { ...filter, order, seq, limit });
    entries.push(...found.entries);
    seq = found.next;
  }
  return entries;
}

test("a statement has both sides, and each month opens as the last one closed", async () => {
  const world = new World();
  const [buyer, provider] = [world.organization(toMicros(5)), world.organization(0)];
  const first = monthOf(world.clock.nowMs());
  buyer.submit();
  (await world.take(provider)).settle();
  buyer.submit({ startWithinMs: 90 * DAY });
  await world.clock.advance();
  expect(await statementOf(buyer, first)).toMatchObject({
    final: false,
    buying: {
      opening_usd: 0,
      closing_usd: 4.9,
      lines: [
        { type: "credit", entries: 1, amount_usd: 5, change_usd: 5 },
        { type: "hold", entries: 2, amount_usd: 0.2, change_usd: 0 },
        { type: "charge", entries: 1, amount_usd: 0.1, change_usd: -0.1 },
      ],
    },
    selling: { opening_usd: 0, closing_usd: 0, lines: [] },
  });

  await world.clock.advance(65 * DAY);
  provider.api().convertEarnings(provider.key, 0.05, act().idempotency);
  expect(await statementOf(provider, first)).toMatchObject({ final: true, selling: { closing_usd: 0.09 } });
  expect(await statementOf(provider, monthOf(world.clock.nowMs()))).toMatchObject({
    buying: { opening_usd: 0, closing_usd: 0.05, lines: [{ type: "conversion", change_usd: 0.05 }] },
    selling: { opening_usd: 0.09, closing_usd: 0.04, lines: [{ type: "conversion", change_usd: -0.05 }] },
  });
});

/** An archive object holds the end of March and the start of April. The clock once steps back over midnight. */
async function longLedger() {
  const world = new World();
  const owner = world.organization(0);
  const year = new Date(world.clock.nowMs()).getUTCFullYear() + 1;
  const aprilMs = Date.UTC(year, 3);
  const seed = (entries: number, atMs: number) => {
    for (const sql of longLedgerStatements(entries, atMs)) owner.db.run(sql);
  };
  world.clock.skip(aprilMs - DAY - world.clock.nowMs());
  owner.api().credit(7, "=Invoice 1", act().idempotency, "invoiced");
  seed(5000, aprilMs - 1);
  seed(1000, aprilMs);
  seed(500, aprilMs - 1);
  seed(2500, aprilMs + DAY);
  await world.clock.advance(60 * DAY);
  // Reconciliation starts the archiving, and nothing has added up the days, as in an earlier release.
  await world.reconcile();
  await vi.waitFor(async () => {
    await world.clock.advance(SECOND);
    expect(owner.db.all("SELECT 1 FROM ledger_checkpoints")).toHaveLength(2);
  });
  owner.api().credit(9, "Invoice 2", act().idempotency, "invoiced");
  return { world, owner, year };
}

test("statements are exact across the archive, which is read once, an object at a time", async () => {
  const { world, owner, year } = await longLedger();
  const reads = vi.spyOn(world.bucket, "get");
  const [{ calls }] = await Promise.all([totalAll(owner), totalAll(owner)]);
  expect(calls).toBe(3);
  reads.mockClear();
  const [march, april] = [await statementOf(owner, `${year}-03`), await statementOf(owner, `${year}-04`)];
  expect([march.buying.closing_usd, march.selling.closing_usd]).toEqual([0.000007, 0.99]);
  expect(april.selling).toMatchObject({ opening_usd: 0.99, closing_usd: 1.62 });
  expect(april.buying.lines).toContainEqual({
    type: "charge",
    entries: 700,
    amount_usd: 0.7,
    change_usd: -0.7,
  });
  expect(reads).not.toHaveBeenCalled();
});

test("entries are found by day and by type in both orders, and only the objects that have them are read", async () => {
  const { world, owner, year } = await longLedger();
  const all = await search(owner, {});
  expect(all.map(({ seq }) => seq)).toEqual(Array.from({ length: 9010 }, (_, index) => index + 1));
  const day = `${year}-04-01`;
  const expected = all.filter(({ createdMs }) => createdMs === Date.parse(day));
  expect([expected.length, await search(owner, { from: day, to: day })]).toEqual([1002, expected]);
  expect(await search(owner, { to: `${year}-03-31`, type: "fee" }, "newest_first", 600)).toEqual(
    all.filter(({ type, createdMs }) => type === "fee" && createdMs < Date.parse(day)).reverse(),
  );

  const reads = vi.spyOn(world.bucket, "get");
  const invoices = await search(owner, { type: "invoiced_credit" }, "newest_first");
  expect([invoices.map(({ reason }) => reason), reads.mock.calls.length]).toEqual([
    ["Invoice 2", "=Invoice 1"],
    1,
  ]);
});

test("the alarm adds up a long ledger, so that a statement has little left to read", async () => {
  const world = new World();
  const owner = world.organization(1);
  for (const sql of longLedgerStatements(7995, world.clock.nowMs())) owner.db.run(sql);
  for (const _ of [1, 2, 3]) owner.api().credit(1, "A gift", act().idempotency);
  await world.clock.advance(SECOND);
  expect(owner.db.all("SELECT task FROM upkeep")).toEqual([{ task: "archive_ledger" }]);
  expect((await totalAll(owner)).calls).toBe(1);
});

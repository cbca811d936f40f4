import { expect, test } from "vitest";
import { copyJobStatements, longLedgerStatements } from "../../../test/long-ledger.ts";
import { DAY, HOUR, SECOND, times, World } from "../../../test/world.ts";
import { postEntry } from "../money/ledger.ts";
import { reconcile } from "./reconcile.ts";

/** More rows than one page of a table holds. */
const MANY = 2500;

/** The buyer has three pages of entries and of waiting jobs, and the provider has three of maturing sales. */
async function largeMarket() {
  const world = new World();
  const [buyer, provider] = [world.organization(1e9), world.organization(0)];
  for (const sql of longLedgerStatements(9000, world.clock.nowMs())) buyer.db.run(sql);
  const early = times(4, () => buyer.submit({ startWithinMs: 30 * DAY }));
  for (const sql of copyJobStatements(early[0], MANY)) buyer.db.run(sql);
  const late = times(4, () => buyer.submit({ startWithinMs: 30 * DAY }));
  await world.clock.advance();

  // These sales are paid for by a seeded charge of the buyer's.
  const sales = times(MANY, (index) => ({
    type: "sale",
    jobId: `gen_${(index * 7919).toString(32).split("").reverse().join("")}`,
    buyer: buyer.id,
    chargeMicros: 10,
    feeMicros: 1,
  }));
  provider.api().receiveAsProvider(sales);
  buyer.db.run(
    "INSERT INTO ledger (id, type, from_book, to_book, amount_micros, created_ms) VALUES ('txn_x', 'charge', 'available', 'spent', ?, 0)",
    MANY * 10,
  );
  buyer.db.run(
    "UPDATE books SET balance_micros = balance_micros + iif(book = 'spent', ?1, -?1) WHERE book IN ('spent', 'available')",
    MANY * 10,
  );

  /** Reconciles, and passes each call to an account through `around`. */
  const reconcileWith = (around: (call: () => unknown, id: string, method: string) => unknown) =>
    reconcile([buyer.id, provider.id], (id) => {
      const api = () => (id === buyer.id ? buyer : provider).api();
      const get = (_, method: string) => async (argument) =>
        around(() => api()[method](argument), id, method);
      return new Proxy({}, { get });
    });
  return { world, buyer, provider, early, late, reconcileWith };
}

const messagesOf = ({ problems }) => problems.map(({ message }) => message);

test("jobs that start and end between the pages, on either side of the page reached, raise no false alarm", async () => {
  const { world, buyer, early, late, reconcileWith } = await largeMarket();
  let calls = 0;
  const books = await reconcileWith((call, id, method) => {
    if (id !== buyer.id || method !== "continueRecount") return call();
    calls++;
    if (buyer.db.first("SELECT 1 FROM scans"))
      for (const ids of [early, late]) buyer.api().cancelJob(buyer.key, ids.pop());
    buyer.submit();
    return call();
  });
  expect(books).toMatchObject({ balanced: true, problems: [] });
  expect(books.entries).toBeGreaterThan(9000 + 2 * MANY);
  // A scan that had to start again each time would never end, or take more calls.
  expect([calls, early.length]).toEqual([6, 2]);
  expect([buyer.db.all("SELECT * FROM scans"), (await world.reconcile()).balanced]).toEqual([[], true]);
});

test("sales that arrive, are refunded and mature between the pages raise no false alarm", async () => {
  const { world, buyer, provider, reconcileWith } = await largeMarket();
  const due =
    "UPDATE maturing SET due_ms = ? WHERE job_id IN (SELECT job_id FROM maturing ORDER BY random() LIMIT 50)";
  let pages = 0;
  const books = await reconcileWith(async (call, id, method) => {
    if (id !== provider.id || method !== "continueRecount" || !provider.db.first("SELECT 1 FROM scans"))
      return call();
    pages++;
    const sale = (jobId: string) => ({ jobId, buyer: buyer.id, chargeMicros: 10, feeMicros: 1 });
    const [first, last] = [sale(`gen_0${pages}x`), sale(`gen_z${pages}x`)];
    provider.db.run(due, world.clock.nowMs());
    provider.api().receiveAsProvider([first, last].map((each) => ({ type: "sale", ...each })));
    provider.api().receiveAsProvider([{ type: "refund", ...(pages === 1 ? first : last) }]);
    await world.clock.advance(SECOND);
    return call();
  });
  expect([pages, provider.balances().earnings_available]).toEqual([2, 100 * 9]);
  expect(books).toMatchObject({ balanced: true, problems: [] });
});

test("an entry that names no row makes a scan start again, and so does a long wait", async () => {
  const { world, buyer, reconcileWith } = await largeMarket();
  buyer.db.run(`WITH RECURSIVE copy(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copy WHERE n < ${MANY})
    INSERT INTO top_ups (id, item) SELECT 'top_' || n,
      json_object('id', 'top_' || n, 'status', 'open', 'amountMicros', 5, 'returnedMicros', 0) FROM copy`);
  const interruptions = {
    payments() {
      buyer.db.run("UPDATE top_ups SET item = json_set(item, '$.status', 'succeeded') WHERE id = 'top_1'");
      postEntry({ db: buyer.db, nowMs: world.clock.nowMs() }, "top_up", 5, {});
    },
    held() {
      world.clock.skip(HOUR / 6);
      buyer.api().cancelJob(buyer.key, buyer.db.first("SELECT id FROM jobs WHERE seq = 2").id);
    },
  };
  const books = await reconcileWith((call) => {
    const { book } = buyer.db.first("SELECT book FROM scans") ?? {};
    interruptions[book]?.();
    delete interruptions[book];
    return call();
  });
  expect([books.problems, Object.keys(interruptions), buyer.balances().payments]).toEqual([[], [], -5]);
});

test("a call that is repeated, a reset, and a second reconciliation at once change nothing", async () => {
  const { world, buyer, reconcileWith } = await largeMarket();
  const expected = await world.reconcile();
  let calls = 0;
  const repeating = reconcileWith((call) => {
    if (++calls % 3 === 0) call();
    buyer.reset();
    return call();
  });
  expect(await Promise.all([repeating, world.reconcile()])).toEqual([expected, expected]);
  expect(expected.balanced).toBe(true);
});

test("a fault is found on whichever page it lies, even if an earlier reconciliation has passed that page", async () => {
  const parts = await largeMarket();
  const faults = [
    ["buyer", "UPDATE ledger SET amount_micros = amount_micros + 1 WHERE seq = 4000", /stands at/],
    ["buyer", "DELETE FROM ledger WHERE seq = 4001", /stands at/],
    ["buyer", "UPDATE ledger SET seq = -1, amount_micros = 1 WHERE seq = 1", /Book funding/],
    ["buyer", "DELETE FROM jobs WHERE seq = 1001", /the jobs under way need/],
    ["buyer", "UPDATE jobs SET status = 'failed' WHERE seq = 2400", /the jobs under way need/],
    [
      "provider",
      "DELETE FROM maturing WHERE job_id = (SELECT max(job_id) FROM maturing)",
      /maturing come to/,
    ],
  ] as const;
  expect((await parts.world.reconcile()).balanced).toBe(true);
  for (const [whose, sql, problem] of faults) {
    const { db } = parts[whose];
    db.run("SAVEPOINT fault");
    db.run(sql);
    expect(messagesOf(await parts.world.reconcile()).join(), sql).toMatch(problem);
    db.run("ROLLBACK TO fault");
  }
});

test("a backlog of sales longer than a page counts as in flight, and a sale lost from it is reported", async () => {
  const world = new World();
  const [buyer, provider] = [world.organization(1e9), world.organization(0)];
  world.faults.account = "down";
  buyer.submit();
  (await world.take(provider)).settle();
  buyer.db.run(`WITH RECURSIVE copy(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copy WHERE n < 9999)
    INSERT INTO outbox (destination, seq, message) SELECT destination || (n % 3), seq + n, message
    FROM outbox, copy WHERE destination GLOB 'account:*'`);
  buyer.db.run(
    "UPDATE outbox SET message = json_set(message, '$.chargeMicros', 10) WHERE destination GLOB 'account:*'",
  );
  expect(await world.reconcile()).toMatchObject({ balanced: true, in_flight_usd: 0.1 });

  buyer.db.run("DELETE FROM outbox WHERE seq = (SELECT max(seq) FROM outbox)");
  expect(messagesOf(await world.reconcile())).toEqual([
    expect.stringContaining("of which 10 had been delivered"),
  ]);
});

test("a Worker of an earlier release still gets a whole recount from one call", async () => {
  const { buyer } = await largeMarket();
  expect(buyer.api().recount()).toEqual({ balances: buyer.balances(), problems: [] });
  buyer.db.run("DELETE FROM jobs WHERE seq = 2400");
  expect(buyer.api().recount().problems).toEqual([expect.stringContaining("the jobs under way need")]);
});

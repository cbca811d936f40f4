import { beforeEach, expect, test, vi } from "vitest";
import { HOUR, SECOND, World } from "../../test/world.ts";

let world: World;
let buyer: ReturnType<World["organization"]>;
let provider: typeof buyer;

beforeEach(() => {
  vi.spyOn(console, "error").mockImplementation(() => {});
  world = new World();
  [buyer, provider] = [world.organization(), world.organization(0)];
});

async function sellOne() {
  const id = buyer.submit();
  (await world.take(provider)).settle();
  await world.clock.advance();
  return id;
}

test("a destination that is down delays no other, is tried with backoff, and gets everything later", async () => {
  world.faults.usage = "down";
  const ids = [await sellOne(), await sellOne()];
  expect([provider.balances().earnings_pending, world.usage.size]).toEqual([180_000, 0]);

  await world.clock.advance(HOUR);
  expect(world.calls.usage).toBeLessThan(130);
  buyer.reset();
  world.faults.usage = undefined;
  await world.clock.advance(30 * SECOND);
  expect([...world.usage.keys()]).toEqual(ids);
});

test("a payment whose acknowledgement is lost is sent again and earned once", async () => {
  world.faults.account = "mute";
  await sellOne();
  await world.clock.advance(10 * SECOND);
  expect(world.calls.account).toBeGreaterThan(1);
  expect(provider.balances()).toMatchObject({ earnings_pending: 90_000, fees: 10_000 });
  expect((await world.reconcile()).balanced).toBe(true);
});

test("a payment on its way counts as in flight, and the books still balance", async () => {
  world.faults.account = "down";
  await sellOne();
  expect(await world.reconcile()).toMatchObject({ balanced: true, in_flight_usd: 0.1, earnings_usd: 0 });
  world.faults.account = undefined;
  await world.clock.advance(SECOND);
  expect(await world.reconcile()).toMatchObject({
    balanced: true,
    in_flight_usd: 0,
    earnings_usd: 0.09,
    fees_usd: 0.01,
  });
});

test("a ticket that is delivered many times yields one lease", async () => {
  world.faults.queue = "mute";
  buyer.submit();
  const lease = await world.take(provider);
  const second = provider.poll("second", 10 * SECOND);
  await world.clock.advance(10 * SECOND);
  expect([(await second).grant, world.calls.queue > 1]).toEqual([null, true]);
  expect(world.queue.market().models.get("capstan/test-video").running).toBe(1);
  expect(lease.settle().status).toBe("completed");
});

test.each(["down", "mute"] as const)(
  "a claim that is %s loses no job and costs no attempt",
  async (fault) => {
    world.faults.claim = fault;
    const id = buyer.submit();
    const polling = provider.poll();
    await world.clock.advance();
    world.faults.claim = undefined;
    await world.clock.advance(3 * SECOND);
    expect((await polling).grant.jobId).toBe(id);
    expect(buyer.job(id).attempts).toEqual([]);
  },
);

test.each([
  [
    "an entry",
    "buyer",
    "UPDATE ledger SET amount_micros = amount_micros + 1 WHERE type = 'charge'",
    /entries add up to/,
  ],
  [
    "a running total",
    "buyer",
    "UPDATE books SET balance_micros = 0 WHERE book = 'available'",
    /Book available/,
  ],
  ["a job with a hold", "buyer", "DELETE FROM jobs WHERE status = 'queued'", /the jobs under way need 0/],
  ["a whole sale", "provider", "DELETE FROM ledger; DELETE FROM books", /Providers recorded 0/],
])("reconciliation reports the corruption of %s", async (_, whose, sql, problem) => {
  await sellOne();
  buyer.submit();
  expect((await world.reconcile()).balanced).toBe(true);
  for (const statement of sql.split(";")) ({ buyer, provider })[whose].db.run(statement);
  const { balanced, problems } = await world.reconcile();
  expect([balanced, problems.map(({ message }) => message).join()]).toEqual([
    false,
    expect.stringMatching(problem),
  ]);
});

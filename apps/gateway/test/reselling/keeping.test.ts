import { LIMITS } from "@capstan/protocol";
import { expect, test } from "vitest";
import { nameCustomer, packCredential } from "../../src/account/access/credential.ts";
import { findExpiryMs, isKept } from "../../src/jobs/job.ts";
import { DAY, DELIVERED, FAILED, HOUR, World } from "../world.ts";

const GB = 1e9;
const KEEP = { keep: {} };

function setUp(settings = {}, creditMicros = 100_000_000) {
  const world = new World(settings);
  const buyer = world.organization(creditMicros);
  const provider = creditMicros > 0 ? world.organization(0) : buyer;
  const routing = creditMicros > 0 ? {} : { own_gpus: "only" };
  const submit = (order = {}) => buyer.submit({ routing, ...order });
  async function deliver(sizeBytes: number) {
    const items = [{ ...DELIVERED.output.items[0], sizeBytes }];
    (await world.take(provider)).settle({ ...DELIVERED, output: { ...DELIVERED.output, items } });
  }
  return {
    world,
    buyer,
    provider,
    submit,
    deliver,
    async complete(sizeBytes: number, order = {}) {
      const id = submit(order);
      await deliver(sizeBytes);
      return id;
    },
    keep: (id: string, keep = true, as = buyer.key) => buyer.api().updateJob(as, id, { keep }).job,
    totals: () => buyer.db.all("SELECT jobs, bytes FROM kept WHERE subject = ?", buyer.id),
  };
}

test("a kept job outlives the retention with no alarm, and expires a day after it is let go", async () => {
  const { world, buyer, complete, keep, totals } = setUp({ usageRollupMs: 30 * DAY });
  const [atOnce, later, ordinary] = [await complete(10, KEEP), await complete(20), await complete(40)];
  await world.clock.advance(6 * DAY);
  keep(later);
  const list = (keep) =>
    buyer
      .api()
      .listJobs(buyer.key, { keep, limit: 10 })
      .items.map(({ job }) => job.id);
  expect([list(true), list(false)]).toEqual([[later, atOnce], [ordinary]]);

  await world.clock.advance(100 * DAY);
  expect([list(undefined), world.erased.length, world.clock.timers.size]).toEqual([[later, atOnce], 1, 0]);
  expect([totals(), buyer.api().statement(buyer.key).storage.used_bytes]).toEqual([
    [{ jobs: 2, bytes: 30 }],
    30,
  ]);

  expect(findExpiryMs(keep(later, false))).toBe(world.clock.nowMs() + DAY);
  for (const id of [atOnce, later])
    expect(() => buyer.api().reportJob(buyer.key, id, { reason: "other" })).toThrow("too late to report");
  buyer.api().deleteJob(buyer.key, atOnce);
  await world.clock.advance(DAY - 1);
  expect([list(undefined), totals()]).toEqual([[later], [{ jobs: 1, bytes: 20 }]]);
  await world.clock.advance(HOUR);
  expect([buyer.db.all("SELECT id FROM jobs"), totals(), world.clock.timers.size]).toEqual([[], [], 0]);
  expect(world.erased).toContainEqual({ prefix: `jobs/${buyer.id}/${later}/` });
});

test("a job that is let go early keeps its usual time, and frees its room at once", async () => {
  const { buyer, complete, keep, totals } = setUp();
  const id = await complete(10, KEEP);
  expect([findExpiryMs(keep(id, false)), totals()]).toEqual([buyer.job(id).state.endedMs + 7 * DAY, []]);
});

test("a job with no output is not kept", async () => {
  const { world, buyer, provider, submit, keep, totals } = setUp();
  const id = submit(KEEP);
  (await world.take(provider)).settle({ ...FAILED, error: { fault: "input", message: "No." } });
  expect(() => keep(id)).toThrow("has no output to keep");
  await world.clock.advance(8 * DAY);
  expect([buyer.db.all("SELECT id FROM jobs"), totals()]).toEqual([[], []]);
});

test("with no quota an organization keeps 10 GB, and jobs that were under way together cannot pass that", async () => {
  const { buyer, submit, deliver, keep, totals } = setUp();
  const ids = [submit(KEEP), submit(KEEP), submit(KEEP)];
  for (const _ of ids) await deliver(5 * GB);
  expect([ids.map((id) => isKept(buyer.job(id))), totals()]).toEqual([
    [true, true, false],
    [{ jobs: 2, bytes: 10 * GB }],
  ]);
  expect(buyer.job(ids[2]).order.warnings).toEqual([
    expect.stringContaining("It was not kept. This organization keeps 10 GB"),
  ]);
  const { held } = buyer.balances();
  expect(() => submit(KEEP)).toThrow(expect.objectContaining({ code: "storage_full", param: "keep" }));
  expect(() => keep(ids[2])).toThrow("and this needs 5 GB");
  expect(buyer.balances().held).toBe(held);
  buyer.api().setStorageQuota(15 * GB);
  expect(isKept(keep(ids[2]))).toBe(true);
});

test("keeping and letting go in turn stores no more than may be kept", async () => {
  const { world, complete, keep } = setUp();
  const [first, second] = [await complete(6 * GB, KEEP), await complete(6 * GB)];
  await world.clock.advance(7 * DAY - HOUR);
  keep(first, false);
  expect(() => keep(second)).toThrow("keeps 6 GB of the 10 GB");
  expect(isKept(keep(first))).toBe(true);
});

test("an organization with no money keeps little, until the operator sets its quota", async () => {
  const { buyer, submit, complete, keep } = setUp({ storageQuotaBytes: 100 * GB }, 0);
  const large = await complete(0.2 * GB);
  expect(() => keep(large)).toThrow("of the 100 MB that it may");
  await complete(1, KEEP);
  buyer.db.run("UPDATE kept SET jobs = ?", LIMITS.unfundedKeptGenerations);
  expect(() => submit(KEEP)).toThrow("keeps 100 generations, and may keep 100");
  buyer.api().setStorageQuota(GB);
  expect(isKept(keep(large))).toBe(true);
});

test("a customer's key or token keeps only what a policy allows that customer", async () => {
  const { world, buyer, submit, complete, keep } = setUp();
  const key = buyer.customerKey("acme");
  const { id: customerId } = buyer.api().getCustomer(buyer.key, "acme");
  const expiresMs = world.clock.nowMs() + HOUR;
  const token = packCredential({
    hash: buyer.key,
    token: { id: "tok_1", customerId, expiresMs, policy: {} },
  });
  for (const as of [key, token]) {
    expect(() => submit({ as, ...KEEP })).toThrow("may not keep generations");
    const id = await complete(1, { as });
    expect(() => keep(id, true, as)).toThrow("may not keep generations");
  }
  const byReseller = await complete(0.6 * GB, { as: nameCustomer(buyer.key, "acme"), ...KEEP });
  expect(isKept(buyer.job(byReseller))).toBe(true);

  buyer.api().replacePolicy(buyer.key, { max_kept_gb: 1 });
  const [fits, tooLarge] = [
    await complete(0.3 * GB, { as: token, ...KEEP }),
    await complete(0.3 * GB, { as: key, ...KEEP }),
  ];
  expect([isKept(buyer.job(fits)), isKept(buyer.job(tooLarge))]).toEqual([true, false]);
  expect(() => keep(tooLarge, true, key)).toThrow("This customer keeps 900 MB of the 1 GB");
  const [others, own] = [
    await complete(GB, { as: buyer.customerKey("globex"), ...KEEP }),
    await complete(2 * GB, KEEP),
  ];
  expect([isKept(buyer.job(others)), isKept(buyer.job(own))]).toEqual([true, true]);

  buyer.api().eraseCustomer(buyer.key, "acme");
  expect(buyer.db.all("SELECT bytes FROM kept ORDER BY bytes")).toEqual([{ bytes: GB }, { bytes: 3 * GB }]);
});

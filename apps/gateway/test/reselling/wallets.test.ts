import { expect, test } from "vitest";
import { act, BAD_INPUT, CHAT, DAY, FAILED, HOUR, TEXT_OFFER, times, World } from "../world.ts";

const FALLBACK = "lightricks/ltx-2.5";
const CHEAP = { ask: { unit: 10_000, input: 0 } };

/** A job of the test model has a list price of $0.10, so with this markup the customer pays $0.15. */
function setUp(fundsUsd = 1, fields = {}, creditMicros = 1e9) {
  const world = new World();
  const [reseller, provider] = [world.organization(creditMicros), world.organization(0)];
  const { api, key } = reseller;
  const as = reseller.customerKey("acme");
  const update = (changes) => api().updateCustomer(key, "acme", changes);
  const { id } = update({ prepaid: true, pricing: { markup_percent: 50 }, ...fields });
  const credit = (amount_usd: number, idempotency = act().idempotency, reference = id) =>
    api().creditCustomer(key, reference, { amount_usd }, idempotency);
  if (fundsUsd > 0) credit(fundsUsd);
  const submit = (request = {}) => reseller.submit({ as, ...request });
  const page = (query = {}) => api().listWalletEntries(key, id, { limit: 100, ...query });
  return {
    world,
    reseller,
    provider,
    as,
    id,
    update,
    credit,
    submit,
    page,
    async sell(request = {}, offer = {}) {
      const jobId = submit(request);
      (await world.take(provider, "rig", offer)).settle();
      await world.clock.advance();
      return jobId;
    },
    /** Returns what is available, and what is held. */
    funds() {
      const { available_usd, held_usd } = api().getWallet(key, id);
      return [available_usd, held_usd];
    },
    entries: () =>
      page()
        .items.toReversed()
        .map(({ type, amount_usd }) => `${type} ${amount_usd}`),
    problems: async () => (await world.reconcile()).problems.map(({ message }) => message),
  };
}

test("a wallet pays the customer's price while its organization pays the provider's", async () => {
  const { world, reseller, provider, submit, funds, page, problems } = setUp();
  const jobId = submit();
  expect([funds(), await problems()]).toEqual([[0.85, 0.15], []]);
  const lease = await world.take(provider, "rig", CHEAP);
  times(2, () => lease.settle());
  await world.clock.advance();
  expect([funds(), reseller.balances().spent, await problems()]).toEqual([[0.85, 0], 50_000, []]);
  expect(page().items).toMatchObject([
    { type: "charge", amount_usd: 0.15, balance_usd: 0.85, generation_id: jobId },
    { type: "hold", amount_usd: 0.15, balance_usd: 1, generation_id: jobId },
    { type: "credit", amount_usd: 1, balance_usd: 1, generation_id: null },
  ]);
});

test("with no prices a wallet pays what its organization pays, and gets back the rest of the hold", async () => {
  const { sell, entries } = setUp(1, { pricing: null });
  await sell({}, CHEAP);
  expect(entries()).toEqual(["credit 1", "hold 0.1", "charge 0.05", "release 0.05"]);
});

test("a job on the reseller's own GPU is charged to the wallet", async () => {
  const { world, reseller, submit, funds } = setUp();
  submit({ routing: { own_gpus: "only" } });
  (await world.take(reseller)).settle();
  expect([funds(), reseller.balances().available]).toEqual([[0.85, 0], 1e9]);
});

test("a job that is cancelled, fails or never starts costs the wallet nothing", async () => {
  const { world, reseller, provider, as, submit, funds, problems } = setUp();
  reseller.api().cancelJob(as, submit());
  submit();
  (await world.take(provider)).settle(BAD_INPUT);
  submit();
  expect(funds()).toEqual([0.85, 0.15]);
  await world.clock.advance(2 * HOUR);
  expect([funds(), await problems()]).toEqual([[1, 0], []]);
});

test("a stream that is cancelled pays for the tokens that were sent", async () => {
  const { world, reseller, provider, as, submit, funds } = setUp(1, { pricing: { models: { chat: 10 } } });
  const id = submit(CHAT);
  const lease = await world.take(provider, "rig", TEXT_OFFER);
  const chunks = [{ number: 0, choices: [{ index: 0, delta: { content: "word" }, finish_reason: null }] }];
  reseller.api().heartbeat(lease, { chunks });
  reseller.api().readStream(id, { position: 0, round: null });
  const { tokens } = reseller.api().cancelJob(as, id).job.state.charge;
  expect(funds()).toEqual([(1e6 - 10 * (tokens.input_tokens + tokens.output_tokens)) / 1e6, 0]);
  expect(tokens.output_tokens).toBeGreaterThan(0);
});

test("the hold covers the dearest fallback, and the charge is for the model that ran", async () => {
  const { world, provider, submit, sell, entries, problems } = setUp();
  const routing = { fallbacks: [FALLBACK] };
  await sell({ routing });
  submit({ routing });
  for (let count = 0; count < 3; count++) (await world.take(provider)).settle(FAILED);
  expect(await problems()).toEqual([]);
  (await world.take(provider, "rig", { model: FALLBACK })).settle();
  expect(entries()).toEqual([
    "credit 1",
    "hold 0.3",
    "charge 0.15",
    "release 0.15",
    "hold 0.3",
    "charge 0.3",
  ]);
});

test("a wallet is spent to the last micro-dollar, and a refusal takes and counts nothing", () => {
  const { reseller, credit, submit, funds } = setUp(0);
  expect(submit).toThrow(
    "can cost up to $0.15, and your prepaid balance has $0.00 available. Add funds, or ask",
  );
  credit(0.299999);
  submit();
  expect(submit).toThrow(expect.objectContaining({ code: "insufficient_quota", param: "wallet" }));
  expect(submit).toThrow("$0.149999 available. Jobs under way hold another $0.15");
  expect(reseller.balances().held).toBe(100_000);
  credit(0.000001);
  const idempotency = act().idempotency;
  const first = submit({ idempotency });
  expect([submit({ idempotency }), funds()]).toEqual([first, [0, 0.3]]);
});

test("a full wallet does not make up for an organization without credit", () => {
  const { submit, funds } = setUp(1, {}, 99_999);
  expect(submit).toThrow("organization that issued this key");
  expect(funds()).toEqual([1, 0]);
});

test("a credit is made once for its key, under either id and months later", async () => {
  const { world, reseller, credit, funds } = setUp(0);
  const payment = { key: "payment", fingerprint: "five" };
  const first = credit(5, payment);
  await world.clock.advance(200 * DAY);
  expect([credit(5, payment, "acme"), funds()]).toEqual([first, [5, 0]]);
  expect(() => credit(6, { ...payment, fingerprint: "six" })).toThrow("already used for a different request");

  reseller.api().upsertCustomer(reseller.key, { customer_id: "globex", prepaid: true }, act().idempotency);
  expect(credit(5, payment, "globex").id).not.toBe(first.id);
});

test("a negative amount takes out only what is available, and a wallet has a largest balance", () => {
  const { credit, submit, funds } = setUp();
  submit();
  expect(() => credit(-0.850001)).toThrow(
    "$0.85 available, so $0.850001 cannot be taken out. Jobs under way hold",
  );
  expect([credit(-0.85), funds()]).toMatchObject([
    { type: "debit", amount_usd: 0.85, balance_usd: 0.15 },
    [0, 0.15],
  ]);
  times(99, () => credit(1e6));
  expect(() => credit(1e6)).toThrow("at most $100000000.00");
});

test("a job is paid as it was admitted, whatever happens to `prepaid` and the prices meanwhile", async () => {
  const { world, provider, update, credit, submit, funds, problems } = setUp();
  submit();
  expect(update({ prepaid: false, pricing: { markup_percent: 900 } })).toMatchObject({ balance_usd: 1 });
  expect(() => credit(1)).toThrow("not prepaid");
  submit();
  (await world.take(provider)).settle();
  update({ prepaid: true });
  (await world.take(provider)).settle();
  await world.clock.advance();
  expect([...world.usage.values()].map(({ prepaid }) => prepaid)).toEqual([true, undefined]);
  expect([funds(), await problems()]).toEqual([[0.85, 0], []]);
});

test("a deleted customer's wallet settles its jobs and can be emptied, and a namesake starts with nothing", async () => {
  const { world, reseller, provider, credit, submit, funds, problems } = setUp();
  submit();
  reseller.api().deleteCustomer(reseller.key, "acme");
  const request = { customer_id: "acme", prepaid: true };
  const namesake = () => reseller.api().upsertCustomer(reseller.key, request, act().idempotency);
  namesake();
  (await world.take(provider)).settle();
  expect([funds(), namesake().balance_usd]).toEqual([[0.85, 0], 0]);
  expect(() => credit(1)).toThrow("was deleted");
  expect([credit(-0.85).balance_usd, await problems()]).toEqual([0, []]);
});

test("a refund returns the customer's price once, even after the job has expired", async () => {
  const { world, reseller, as, update, sell, funds, entries, problems } = setUp();
  const report = (jobId: string) => reseller.api().reportJob(as, jobId, { reason: "other" }).id;
  const prepaid = report(await sell());
  update({ prepaid: false });
  const invoiced = report(await sell());
  update({ prepaid: true });
  await world.clock.advance(100 * DAY);
  expect(reseller.db.all("SELECT id FROM jobs")).toEqual([]);
  for (const id of [prepaid, prepaid, invoiced]) reseller.api().resolveReport(id, "refunded", null);
  await world.clock.advance();
  expect([funds(), entries().at(-1), await problems()]).toEqual([[1, 0], "refund 0.15", []]);
});

test("customer.balance_low is sent each time a charge or a debit crosses the threshold, and never for a hold", async () => {
  const { world, reseller, as, credit, submit, sell } = setUp(0.65, { low_balance_usd: 0.5 });
  reseller.webhook("https://example.com/hook", ["customer.balance_low"]);
  for (const id of times(4, () => submit())) reseller.api().cancelJob(as, id);
  for (let count = 0; count < 3; count++) await sell();
  credit(1);
  credit(-1.1);
  await world.clock.advance(HOUR);
  expect(world.posts.map(({ event }) => event.data)).toEqual(
    [0.35, 0.1].map((balance_usd) => ({ customer_id: "acme", balance_usd, low_balance_usd: 0.5 })),
  );
});

test("a customer pages through its own entries, and reads no other wallet", () => {
  const { reseller, as, id, credit } = setUp(0);
  const other = reseller.customerKey("globex");
  times(5, (index) => credit(index + 1));
  const first = reseller.api().listWalletEntries(as, null, { limit: 3 });
  const second = reseller.api().listWalletEntries(as, null, { limit: 3, cursor: first.nextCursor });
  expect([...first.items, ...second.items].map(({ amount_usd }) => amount_usd)).toEqual([5, 4, 3, 2, 1]);
  expect(second.nextCursor).toBeNull();
  expect(() => reseller.api().getWallet(other, id)).toThrow("not prepaid");
});

test("the entries of old jobs are removed as new jobs end, and credits and the balance stay", async () => {
  const { world, reseller, as, credit, submit, sell, funds, entries, problems } = setUp();
  await sell();
  credit(2);
  times(12, () => reseller.api().cancelJob(as, submit()));
  await world.clock.advance(89 * DAY);
  await sell();
  expect(entries()).toHaveLength(30);
  await world.clock.advance(2 * DAY);
  await sell();
  expect([entries().length, await problems()]).toEqual([16, []]);
  await sell();
  expect(entries()).toEqual(["credit 1", "credit 2", ...times(3, () => ["hold 0.15", "charge 0.15"]).flat()]);
  expect([funds(), await problems()]).toEqual([[2.4, 0], []]);
});

test.each([
  ["UPDATE wallets SET available_micros = available_micros + 1", "but its entries add up to 700000"],
  ["UPDATE wallet_entries SET amount_micros = 1 WHERE type = 'charge'", "but its entries add up to"],
  ["DELETE FROM wallet_entries WHERE type = 'charge'", "lacks some of its entries"],
  ["DELETE FROM wallet_holds", "holds 150000 micro-dollars, but its jobs need 0"],
  ["UPDATE wallet_holds SET job_id = 'gen_ended'", "for gen_ended, which needs 0"],
])("reconciliation notices %s", async (sql, problem) => {
  const { reseller, submit, sell, problems } = setUp();
  await sell();
  submit();
  reseller.db.run(sql);
  expect(await problems()).toEqual([expect.stringContaining(problem)]);
});

test("a long wallet is reconciled and exported in pages, while its jobs go on", () => {
  const { reseller, as, id, credit, submit } = setUp();
  const { api, db } = reseller;
  db.run(
    `WITH RECURSIVE numbers (seq) AS (SELECT 2 UNION ALL SELECT seq + 1 FROM numbers WHERE seq < 2500)
     INSERT INTO wallet_entries (customer, seq, id, type, amount_micros, available_micros, held_micros, created_ms)
     SELECT ?, seq, seq, 'credit', 1, 999999 + seq, 0, 0 FROM numbers`,
    id,
  );
  db.run("UPDATE wallets SET seq = 2500, available_micros = 1002499");
  let [progress, calls, jobId] = [null, 0, submit()];
  do {
    progress = api().continueRecount(progress);
    api().cancelJob(as, jobId);
    jobId = submit();
    credit(0.01);
    calls++;
  } while (progress.unconfirmed.length > 0);
  expect([calls, progress.problems]).toEqual([3, []]);

  const ids = new Set();
  for (let cursor: string; cursor !== null; ) {
    const page = api().exportWalletEntries(cursor);
    for (const entry of page.items) ids.add(entry.id);
    cursor = page.nextCursor;
  }
  expect(ids.size).toBe(2510);
});

test("erasing the organization leaves nothing of its wallets", async () => {
  const { reseller, submit, sell, problems } = setUp();
  await sell();
  submit();
  reseller.api().beginErasure({ despite_balance: true });
  while (reseller.api().eraseBatch());
  for (const table of ["wallets", "wallet_entries", "wallet_holds"])
    expect(reseller.db.all(`SELECT * FROM ${table}`)).toEqual([]);
  expect(await problems()).toEqual([]);
});

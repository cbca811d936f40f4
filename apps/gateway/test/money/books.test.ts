import { toMicros } from "@capstan/protocol";
import { describe, expect, test, vi } from "vitest";
import { connectClient } from "../../../../tests/support/stand-ins/stripe/client.ts";
import { reconcileFinances } from "../../src/account/operator/finances.ts";
import { readNewTransactions } from "../../src/books/read-stripe.ts";
import { buildRevenue } from "../../src/books/revenue.ts";
import { createCheckout } from "../../src/platform/stripe/checkout.ts";
import { StripeWorld } from "../stripe-world.ts";
import { act, DAY, HOUR, times } from "../world.ts";

const once = () => act().idempotency;

/** A market whose operator reads its books. */
class Market extends StripeWorld {
  readonly ids: string[] = [];
  readonly startMs = this.clock.nowMs();

  override organization(usd = 0) {
    const organization = super.organization(toMicros(usd));
    this.ids.push(organization.id);
    return organization;
  }

  sources(changes = {}) {
    return {
      books: this.books,
      stripe: { mode: "test", open: async () => this.client },
      nowMs: () => this.clock.nowMs(),
      findStartMs: async () => this.startMs - DAY,
      keepKnown: async (ids) => ids.filter((id) => this.ids.includes(id)),
      ...changes,
    };
  }

  finances(changes = {}) {
    return reconcileFinances(this.ids, (id) => this.account(id), this.sources(changes), 0.1);
  }

  async openCheckout(buyer, usd: number) {
    const topUp = buyer.api().openTopUp(buyer.key, usd, once());
    return createCheckout(this.client, buyer.id, topUp, { return_url: "https://example.com" });
  }

  async topUp(buyer, usd: number) {
    const url = await this.openCheckout(buyer, usd);
    await this.send(this.stripe.payments.pay(url));
    return url;
  }

  /** Runs jobs of $10 each, and returns their ids. */
  async spend(buyer, provider, jobs: number) {
    const ask = { unit: 2_000_000, input: 0 };
    const ids: string[] = [];
    for (const _ of times(jobs, Number)) {
      ids.push(buyer.submit({ routing: { max_price_usd: 2 } }));
      (await this.take(provider, undefined, { ask })).settle();
    }
    await this.clock.advance();
    return ids;
  }

  async connect(provider) {
    const capabilities = { stripe_balance: { stripe_transfers: { status: "active" } } };
    const { id } = this.stripe.create("acct", {
      object: "v2.core.account",
      configuration: { recipient: { capabilities } },
    });
    provider.api().connectAccount(provider.key, id);
    provider.api().changeBilling(provider.key, { payout_schedule: "manual" });
  }

  async payOut(provider) {
    const payout = provider.api().requestPayout(provider.key, {}, once());
    await this.clock.advance();
    return payout;
  }
}

const codes = ({ warnings }) => warnings.map(({ code }) => code);
const entryTypes = async (owner, limit: number) =>
  (await owner.api().listEntries(owner.key, { limit })).items.map(({ type }) => type);

/** An honest buyer has $100. Another has spent $100, which the provider was paid, and then disputed it. */
async function afterChargeback() {
  const market = new Market();
  const [honest, thief, provider] = times(3, () => market.organization());
  await market.topUp(honest, 100);
  const url = await market.topUp(thief, 100);
  await market.spend(thief, provider, 10);
  await market.connect(provider);
  await market.clock.advance(8 * DAY);
  await market.payOut(provider);
  const dispute = market.stripe.disputes.open(url);
  await market.send(dispute.opened);
  const writeOff = () => thief.api().writeOff({ balance: "credit", reason: "A stolen card" }, once());
  return { market, honest, thief, provider, dispute, writeOff };
}

describe("granted credit", () => {
  test("a grant of $5,000 in place of $50 is taken back, once", async () => {
    const market = new Market();
    const buyer = market.organization(5000);
    const request = once();
    for (const _ of [1, 2]) buyer.api().credit(toMicros(-4950), "A slip", request);
    expect(await entryTypes(buyer, 5)).toEqual(["credit_removed", "credit"]);
    expect(await market.finances()).toMatchObject({ balanced: true, credits_usd: 50, available_usd: 50 });
  });

  test("credit that is spent, held or paid for is not taken back as a gift", async () => {
    const market = new Market();
    const [buyer, provider] = [market.organization(30), market.organization()];
    await market.spend(buyer, provider, 1);
    buyer.submit();
    expect(() => buyer.api().credit(toMicros(-20), "Too much", once())).toThrow("which is $19.90");
    await market.topUp(buyer, 100);
    expect(() => buyer.api().credit(toMicros(-31), "Too much", once())).toThrow("granted $30.00");
    expect(buyer.balances().available).toBe(toMicros(119.9));
  });

  test("invoiced and promotional credit have a book each, and only a gift that was spent costs cash", async () => {
    const market = new Market();
    const [buyer, provider] = times(2, () => market.organization());
    buyer.api().credit(toMicros(100), "Invoice 7", once(), "invoiced");
    buyer.api().credit(toMicros(-20), "Credit note 1", once(), "invoiced");
    await market.spend(buyer, provider, 3);
    buyer.api().credit(toMicros(25), "A gift", once());
    const granted = {
      invoiced_usd: 80,
      promotional_usd: 25,
      promotional_spent_usd: 0,
      promotional_cost_usd: 0,
    };
    expect((await market.finances()).granted).toEqual(granted);
    await market.spend(buyer, provider, 1);
    expect((await market.finances()).granted).toEqual({
      ...granted,
      promotional_spent_usd: 10,
      promotional_cost_usd: 9,
    });
    await market.spend(buyer, provider, 3);
    buyer.api().credit(toMicros(5), "Another gift", once());
    expect(await market.finances()).toMatchObject({
      balanced: true,
      granted: { promotional_usd: 30, promotional_spent_usd: 25, promotional_cost_usd: 22.5 },
      stripe: { balance_usd: 0, shortfall_usd: 40 + 63 },
    });
  });

  test("a month's budget counts a repeat once, is freed by what is taken back, and starts again", async () => {
    const { books, clock } = new Market();
    const count = (id: string, micros: number) => books.countPromotion(id, micros, 100);
    expect([count("a", 60), count("a", 60)]).toEqual([true, false]);
    expect(() => count("b", 41)).toThrow("PROMOTIONAL_BUDGET_USD");
    count("taken back", -500);
    expect(() => count("b", 101)).toThrow("PROMOTIONAL_BUDGET_USD");
    count("refused", 100);
    books.forgetPromotion("refused");
    count("b", 100);
    await clock.advance(32 * DAY);
    // The account would grant this again, so it counts again.
    expect(count("b", 100)).toBe(true);
    expect(() => count("c", 1)).toThrow("PROMOTIONAL_BUDGET_USD");
  });
});

describe("bad debt", () => {
  test("a debtor is not netted against others' credit, and the loss shows as a shortfall", async () => {
    const { market, thief } = await afterChargeback();
    const books = await market.finances();
    expect(books).toMatchObject({
      balanced: true,
      owed: { credit_usd: 100, earnings_usd: 0, total_usd: 100 },
      debts: { buyers_usd: 100, debtors: [{ organization: thief.id, credit_usd: 100, earnings_usd: 0 }] },
      stripe: {
        balance_usd: -11.4,
        shortfall_usd: 111.4,
        payments: { stripe_usd: 200, ledgers_usd: 200 },
        returned: { stripe_usd: 100, ledgers_usd: 100 },
        transfers: { stripe_usd: 90, ledgers_usd: 90 },
        fees: { card_usd: 6.4, dispute_usd: 15, total_usd: 21.4 },
      },
    });
    expect(codes(books)).toEqual(["shortfall", "debt"]);
  });

  test("revenue is the fees earned, less Stripe's fees and what was written off, on the day of each", async () => {
    const { market, writeOff } = await afterChargeback();
    market.faults.audit = "mute";
    writeOff();
    await market.clock.advance(HOUR);
    const day = new Date(market.startMs).toISOString().slice(0, 10);
    const sales = [{ day, completed: 10, salesMicros: 100e6, refundsMicros: 0, feesMicros: 10e6 }];
    const period = { fromMs: market.startMs, untilMs: market.startMs + 30 * DAY };
    const revenue = await buildRevenue(market.sources(), period, sales);
    expect(revenue).toMatchObject({ fees_usd: 10, bad_debt_usd: 100, net_usd: -111.4 });
    expect(revenue.days.map(({ net_usd }) => net_usd)).toEqual([3.6, -115]);
    expect((await market.finances()).debts).toMatchObject({
      buyers_usd: 0,
      written_off_usd: 100,
      debtors: [],
    });
    expect(writeOff).toThrow("There is no debt");
  });

  test("a dispute that is won recovers the debt, and gives no credit", async () => {
    const { market, thief, dispute, writeOff } = await afterChargeback();
    writeOff();
    await market.send(market.stripe.disputes.win(dispute.id));
    expect(thief.balances()).toMatchObject({ available: 0, bad_debt: 0 });
    expect([market.books.readBookTotals().bad_debt, (await market.finances()).balanced]).toEqual([0, true]);
  });

  test("later payments repay it first, and a gift does not", async () => {
    const { market, thief, dispute, writeOff } = await afterChargeback();
    await market.send(market.stripe.disputes.lose(dispute.id));
    writeOff();
    thief.api().credit(toMicros(1), "A gift", once());
    thief.api().cancelJob(thief.key, thief.submit());
    await market.topUp(thief, 30);
    expect(thief.balances()).toMatchObject({ available: toMicros(1), bad_debt: toMicros(-70) });
    const { entry } = thief.api().credit(toMicros(80), "Invoice 8", once(), "invoiced");
    expect([entry.type, await entryTypes(thief, 2)]).toEqual([
      "invoiced_credit",
      ["debt_recovered", "invoiced_credit"],
    ]);
    expect(thief.balances()).toMatchObject({ available: toMicros(11), bad_debt: 0 });
    expect((await market.finances()).balanced).toBe(true);
  });

  test("an organization is not paid out while its debt stays written off", async () => {
    const { market, honest, thief, dispute, writeOff } = await afterChargeback();
    await market.send(market.stripe.disputes.lose(dispute.id));
    await market.spend(honest, thief, 2);
    await market.connect(thief);
    await market.clock.advance(8 * DAY);
    writeOff();
    await expect(market.payOut(thief)).rejects.toThrow("Payouts are held");
    expect(thief.api().convertEarnings(thief.key, undefined, once()).type).toBe("conversion");
    expect(thief.balances()).toMatchObject({ available: 0, bad_debt: toMicros(-82) });
  });

  test("a provider's debt is listed, written off, and recovered from later earnings", async () => {
    const market = new Market({ retentionMs: 30 * DAY });
    const [buyer, provider, other] = [market.organization(100), market.organization(), market.organization()];
    const [jobId] = await market.spend(buyer, provider, 2);
    await market.spend(buyer, other, 1);
    await market.clock.advance(8 * DAY);
    provider.api().convertEarnings(provider.key, undefined, once());
    buyer.api().receiveAsBuyer([{ type: "refund", jobIds: [jobId], reason: "It was noise." }]);
    await market.clock.advance();
    expect(await market.finances()).toMatchObject({ owed: { earnings_usd: 9 }, debts: { providers_usd: 9 } });

    provider.api().writeOff({ balance: "earnings", reason: "It has left" }, once());
    expect((await market.finances()).debts).toMatchObject({ providers_usd: 0, written_off_usd: 9 });
    await market.spend(buyer, provider, 2);
    await market.clock.advance(8 * DAY);
    expect(provider.balances()).toMatchObject({ earnings_available: toMicros(9), earnings_bad_debt: 0 });
    expect([market.books.readBookTotals().bad_debt, (await market.finances()).balanced]).toEqual([0, true]);
  });
});

describe("the comparison with Stripe", () => {
  test("fees, withdrawals and deposits are sorted, and other products and gateways are kept apart", async () => {
    const market = new Market();
    const { balance } = market.stripe;
    balance.pendingSeconds = 3600;
    await market.topUp(market.organization(), 100);
    balance.sell(50_000, 1480);
    balance.sell(1000, 59, { capstan_organization: `org_${"a".repeat(20)}`, capstan_id: "top_1" });
    balance.bill("Connect (2026-11-01 - 2026-11-30): Active Account Billing", 200);
    balance.bill("Radar (2026-11-30): Radar for Fraud Teams", 7);
    balance.deposit(2000);
    balance.withdraw(40_000);
    balance.withdraw(5000, { fails: true });
    await market.clock.advance(2 * HOUR);
    await market.topUp(market.organization(), 10);
    const books = await market.finances();
    expect(books.stripe).toMatchObject({
      balance_usd: 218.75,
      available_usd: 209.34,
      shortfall_usd: 0,
      payments: { stripe_usd: 110, ledgers_usd: 110 },
      fees: { card_usd: 3.79, dispute_usd: 0, connect_usd: 2, other_usd: 0.07, total_usd: 5.86 },
      withdrawals_usd: 400,
      deposits_usd: 20,
      unrelated_usd: 494.61,
    });
    expect([books.warnings, await market.finances()]).toEqual([[], books]);
  });

  test("a payment or refund that a ledger lacks is in flight for an hour, and is then reported", async () => {
    const market = new Market();
    const [buyer, other] = times(2, () => market.organization());
    market.stripe.balance.deposit(1000);
    const url = await market.topUp(other, 50);
    market.faults.stripe = "down";
    market.stripe.payments.pay(await market.openCheckout(buyer, 20));
    market.stripe.disputes.refund(url, 3000);
    expect(await market.finances()).toMatchObject({ warnings: [], stripe: { shortfall_usd: 0 } });

    await market.clock.advance(2 * HOUR);
    await market.topUp(buyer, 10);
    const books = await market.finances();
    expect([books.balanced, books.warnings]).toEqual([
      true,
      [
        {
          code: "stripe_differs",
          organization: buyer.id,
          message: "Stripe has $30.00 of payments, and the ledger has $10.00.",
        },
        {
          code: "stripe_differs",
          organization: other.id,
          message: "Stripe has $30.00 of refunds and disputes, and the ledger has $0.00.",
        },
      ],
    ]);
  });

  test("a payout whose reply was lost is not owed twice, and is reported once it is stuck", async () => {
    const market = new Market();
    const [buyer, provider] = times(2, () => market.organization());
    await market.topUp(buyer, 20);
    await market.spend(buyer, provider, 2);
    await market.connect(provider);
    await market.clock.advance(8 * DAY);
    market.faults.stripe = "down";
    const { id } = await market.payOut(provider);
    expect(await market.finances()).toMatchObject({ owed: { earnings_usd: 18 }, warnings: [] });

    const destination = market.stripe.all("v2.core.account")[0].id;
    const metadata = { capstan_organization: provider.id, capstan_id: id };
    await market.client.transfers.create({ amount: 1800, currency: "usd", destination, metadata });
    expect(await market.finances()).toMatchObject({ stripe: { balance_usd: 1.12 }, warnings: [] });
    await market.clock.advance(2 * HOUR);
    const books = await market.finances();
    expect(codes(books)).toEqual(["stripe_differs", "payout_stuck"]);
    expect(books.warnings[1]).toMatchObject({
      organization: provider.id,
      message: expect.stringContaining(id),
    });
  });

  test("a reversed transfer and a payout by hand agree with Stripe", async () => {
    const { market, provider } = await afterChargeback();
    await market.send(market.stripe.connect.reverse(market.stripe.all("transfer")[0].id, 3000));
    provider.api().recordManualPayout("pay_1", { amount_usd: 20, reference: "Wire 1" });
    await market.clock.advance(2 * HOUR);
    const books = await market.finances();
    expect(books).toMatchObject({
      payouts_usd: 80,
      owed: { earnings_usd: 10 },
      stripe: { transfers: { stripe_usd: 60, ledgers_usd: 60 } },
    });
    expect(codes(books)).toEqual(["shortfall", "debt"]);
  });

  test("tax is owed until its payment is recorded", async () => {
    const market = new Market();
    const buyer = market.organization();
    const { id } = buyer.api().openTopUp(buyer.key, 50, once());
    buyer.api().recordPayment(id, { status: "succeeded", amountMicros: 50e6, taxMicros: 10e6 });
    expect(await market.finances()).toMatchObject({ top_ups_usd: 50, owed: { tax_usd: 10, total_usd: 60 } });
    for (const _ of [1, 2]) market.books.recordTaxPayment("txn_1", 4e6, "VAT");
    expect(() => market.books.recordTaxPayment("txn_1", 5e6, "VAT")).toThrow("different request");
    expect((await market.finances()).owed).toMatchObject({ tax_usd: 6, total_usd: 56 });
  });

  test("a dispute that is settled in another currency is counted in dollars, and the rest is said to be left out", async () => {
    const market = new Market();
    market.stripe.disputes.settlement = { currency: "gbp", rate: 0.7531 };
    market.stripe.balance.currencies.push("gbp");
    await market.send(market.stripe.disputes.open(await market.topUp(market.organization(), 33.33)).opened);
    market.stripe.balance.bill("Connect", 200).currency = "gbp";
    const { stripe, warnings } = await market.finances();
    expect(stripe).toMatchObject({
      returned: { stripe_usd: 33.33 },
      fees: { dispute_usd: 15, connect_usd: 0 },
    });
    expect(warnings).toMatchObject([
      { code: "other_currency", message: expect.stringMatching(/GBP.*: 1\./) },
    ]);
  });

  test("with no Stripe, or with Stripe down, the ledgers are still checked and the reply says so", async () => {
    const { market } = await afterChargeback();
    const logged = vi.spyOn(console, "error").mockImplementation(() => {});
    const down = connectClient(market.stripe, async () => ({ status: 503, body: { error: {} } }));
    const replies = [
      await market.finances({ stripe: null }),
      await market.finances({ stripe: { mode: "test", open: async () => down } }),
    ];
    logged.mockRestore();
    for (const reply of replies)
      expect(reply).toMatchObject({ balanced: true, owed: { total_usd: 100 }, stripe: null });
    expect(replies.map((reply) => [reply.stripe_status, ...codes(reply)])).toEqual([
      ["not_configured", "debt"],
      ["unavailable", "stripe_unread", "debt"],
    ]);
  });

  test("a long history is read over several requests, at once or not, and later only what is new", async () => {
    const market = new Market();
    const bill = (count: number) =>
      times(count, () => {
        market.clock.skip(60_000);
        return market.stripe.balance.bill("Radar", 1);
      });
    let calls = 0;
    // Each call takes so long that a request has time for two.
    const slow = connectClient(market.stripe, async (answer) => {
      calls++;
      market.clock.skip(8000);
      return answer();
    });
    const read = () =>
      readNewTransactions(market.sources({ stripe: { mode: "test", open: async () => slow } }));
    const feeCents = () => market.books.readBookTotals().other_fees / 10_000;
    bill(650);
    expect([await read(), calls, feeCents()]).toEqual(["reading", 2, 200]);
    bill(5);
    for (let statuses = []; !statuses.includes("current"); ) statuses = await Promise.all([read(), read()]);
    expect(feeCents()).toBe(655);

    calls = 0;
    bill(1)[0].created -= 1800;
    expect([await read(), await read(), calls, feeCents()]).toEqual(["current", "current", 2, 656]);
  });

  test("what was read with a test key is forgotten when the gateway goes live", async () => {
    const market = new Market();
    market.stripe.balance.deposit(1000);
    market.books.recordBadDebt([{ id: "txn_1", micros: 5, createdMs: market.startMs }]);
    expect((await market.finances()).stripe.deposits_usd).toBe(10);
    const live = new Market();
    await market.finances({ stripe: { mode: "live", open: async () => live.client } });
    expect(market.books.readBookTotals()).toEqual({ bad_debt: 5 });
  });
});

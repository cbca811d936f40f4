import { expect, test } from "vitest";
import { capstan } from "../support/process.ts";
import { useStripeMarket } from "../support/stand-ins/stripe.ts";
import { balancedBooks, eventually } from "../support/suite.ts";

const { market, stripe } = useStripeMarket({ PROMOTIONAL_BUDGET_USD: "100" });

const refusal = (call: Promise<unknown>) => call.then(Error, ({ status, message }) => `${status} ${message}`);

test("promotional credit stays within its budget, is taken back, and is exported as text", async () => {
  const owner = await market.organization(60);
  const credit = (amount_usd: number, more = {}, id = owner.id) =>
    market.operator.credit(id, { amount_usd, reason: '=SUM(1);"a"', ...more });
  expect(await refusal(credit(41))).toMatch(/^409 PROMOTIONAL_BUDGET_USD allows \$100.00.* \$60.00/);
  expect(await refusal(market.organization(41))).toMatch(/^409 PROMOTIONAL/);
  expect(await refusal(credit(40, {}, `org_${"a".repeat(20)}`))).toMatch(/^404/);
  expect(await refusal(credit(0))).toMatch(/^400.*must not be 0/);
  expect(await credit(-10)).toMatchObject({ type: "credit_removed", amount_usd: 10, balance_usd: 50 });
  await credit(50);
  const { created_at } = await credit(500, { kind: "invoiced" });

  const csv = await (await owner.ledgerCsv()).bytes();
  const rows = Buffer.from(csv).toString().split("\r\n");
  expect([rows[0].slice(0, 5), rows.length]).toEqual(['\ufeff"id"', 6]);
  expect(rows[2]).toContain(`"credit_removed",10,-10,0,"available","funding",,"'=SUM(1);""a"""`);
  expect((await owner.ledger({ type: "credit", limit: 1 })).data).toMatchObject([{ amount_usd: 50 }]);
  expect((await owner.ledger({ to: "2020-01-01" })).data).toEqual([]);
  expect(await refusal(owner.ledger({ from: "2020-01-02", to: "2020-01-01" }))).toMatch(/^400/);
  for (const month of ["2026-13", "2999-01"]) expect(await refusal(owner.statement(month))).toMatch(/^400/);

  const env = { CAPSTAN_URL: market.url, CAPSTAN_API_KEY: owner.secrets.inference };
  const [printed, statement] = [
    capstan(["ledger", "--csv"], { env }),
    capstan(["statement", created_at.slice(0, 7)], { env }),
  ];
  await eventually(() => expect(printed.stdout).toContain(rows.slice(1).join("\r\n")));
  await eventually(() => expect(statement.stdout).toContain("buying\tclosing balance\t-\t-\t$600.00"));
});

test("a lost dispute shows as a debt and a shortfall, and comes off revenue once it is written off", async () => {
  const [buyer, seller] = [await market.organization(0), await market.organization(0)];
  const { url } = await buyer.master.billing.topUp({ amount_usd: 100 });
  await stripe.send(stripe.payments.pay(url));
  for (const usd of [50, 50]) await market.sell(seller, usd, buyer);
  const dispute = stripe.disputes.open(url);
  await stripe.send([...dispute.opened, ...stripe.disputes.lose(dispute.id)]);
  const books = await balancedBooks(market);
  expect(books).toMatchObject({
    debts: { buyers_usd: 100 },
    stripe: { balance_usd: -18.2, returned: { stripe_usd: 100, ledgers_usd: 100 } },
    warnings: [{ code: "shortfall" }, { code: "debt" }],
  });

  await market.operator.writeOff(buyer.id, { balance: "credit", reason: "A stolen card" });
  expect(await buyer.account()).toMatchObject({ balance_usd: 0, written_off_usd: 100 });
  const revenue = { fees_usd: 10, stripe_fees: { total_usd: 18.2 }, bad_debt_usd: 100, net_usd: -108.2 };
  await eventually(async () => expect(await market.operator.revenue()).toMatchObject(revenue));

  stripe.down = true;
  expect(await market.operator.revenue()).toMatchObject({ ...revenue, stripe_status: "unavailable" });
  expect(await market.operator.reconcile()).toMatchObject({ balanced: true, stripe_status: "unavailable" });
  stripe.down = false;

  const pay = () =>
    market.operator.recordTaxPayment({ amount_usd: 5, reason: "VAT" }, { idempotencyKey: "vat" });
  const payment = await pay();
  expect([await pay(), (await market.operator.listTaxPayments()).data]).toEqual([payment, [payment]]);
});

import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { newUser } from "../support/buying/users.ts";
import { useStripeMarket } from "../support/stand-ins/stripe.ts";
import { fact, fill, follow, press, see, useBrowser } from "./suite.ts";

const { market, stripe } = useStripeMarket();
const open = useBrowser(market);

test("the operator finds a debtor and writes its debt off, and the statement and its CSV show that", async () => {
  const [user, buyer] = [await newUser(market, "Test owner"), await market.organization(0, "Kite studio")];
  await user.join(buyer, "owner");
  await user.session.becomeOperator(market.ready.operator_key);
  const { url } = await buyer.master.billing.topUp({ amount_usd: 50 });
  await stripe.send(stripe.payments.pay(url));
  await market.sell(await market.organization(0), 40, buyer);
  await stripe.send(stripe.disputes.refund(url, 5000));

  const page = await open(user);
  await page.goto("/operator/books");
  await see(page.getByText("is owed, and Stripe holds -$1.75")).toBeVisible();
  await follow(page, buyer.id);
  await press(page, "Write off");
  await fill(page, { Reason: "It has closed" });
  await press(page, "Write off debt");
  await see(page.getByText("$40.00 of its debt has been written off.")).toBeVisible();
  await page.goto("/operator");
  await see(fact(page, "Bad debt")).toHaveText("$40.00");

  await page.goto("/billing");
  await follow(page, "Statements and CSV");
  await see(page.getByRole("region", { name: "Buying" })).toContainText(/Debt written off1\$40.00\+\$40.00/);
  await page.getByLabel("Type of entry").selectOption("top_up");
  await see(page.getByRole("region", { name: "Ledger" }).getByRole("row")).toHaveCount(2);
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Export CSV")]);
  expect(await readFile(await download.path(), "utf8")).toContain('"It has closed"');
});

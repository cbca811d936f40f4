import { expect, test } from "vitest";
import { newUser } from "../support/buying/users.ts";
import { useStripeMarket } from "../support/stand-ins/stripe.ts";
import { eventually } from "../support/suite.ts";
import { fact, fill, press, see, useBrowser } from "./suite.ts";

const { market, stripe } = useStripeMarket({ MATURITY_SECONDS: "1" });
const open = useBrowser(market);

test("a provider that Stripe cannot pay replaces its account, and the operator pays it by hand", async () => {
  const [user, seller] = [await newUser(market, "Test owner"), await market.organization(0, "Rig farm")];
  await user.join(seller, "owner");
  await user.session.becomeOperator(market.ready.operator_key);
  await seller.master.selling.onboard({ email: "gpu@example.com", country: "BR" });
  await market.sell(seller, 20);
  await eventually(async () => expect((await seller.account()).earnings.available_usd).toBe(18));
  const page = await open(user);

  await page.goto(`/operator/organizations?id=${seller.id}`);
  await press(page, "Record a payout");
  await fill(page, { "Amount, in dollars": "8", Reference: "Wire 1042" });
  await press(page, "Record payout");
  await see(fact(page, "Available earnings")).toHaveText("$10.00");

  await page.goto("/earnings");
  await see(page.getByRole("region", { name: "Payouts" })).toContainText("Wire 1042");
  const card = page.getByRole("region", { name: "Pay out" });
  await see(card).toContainText(/in BR.*Unsupported.*because of its country/);
  await press(page, "Replace");
  await press(page, "Remove account");
  await see(card).toContainText("Set up payouts");
  await stripe.connect.onboard(seller.master);
  await page.reload();
  await see(card).toContainText(/in US.*Active.*Payouts are held until/);
});

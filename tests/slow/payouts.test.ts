import { expect, test } from "vitest";
import { useStripeMarket } from "../support/stand-ins/stripe.ts";
import { balancedBooks, eventually } from "../support/suite.ts";

const { market, stripe } = useStripeMarket({ MATURITY_SECONDS: "1", PLATFORM_FEE_PERCENT: "7" });

const ONBOARDING = { email: "gpu@example.com", country: "US", return_url: "https://example.com/back" };

test("a provider in the wrong country is told so, replaces its account, and is paid by hand meanwhile", async () => {
  const seller = await market.organization(0);
  const { selling } = seller.master;
  await expect(selling.dashboardLink()).rejects.toMatchObject({ status: 409 });
  const wrong = await selling.onboard({ ...ONBOARDING, country: "BR" });
  await market.sell(seller, 20);
  await eventually(async () => expect((await seller.account()).earnings.available_usd).toBe(18.6));
  expect((await selling.status()).fee_percent).toBe(7);
  expect(await selling.payoutAccount()).toMatchObject({ status: "unsupported", country: "BR" });
  await expect(selling.payOut()).rejects.toThrow("Replace the payout account");

  expect(await selling.removePayoutAccount()).toMatchObject({ status: "none" });
  const right = await stripe.connect.onboard(seller.master);
  expect(right.id).not.toBe(stripe.at(wrong.url).id);
  expect(await selling.payoutAccount()).toMatchObject({
    status: "active",
    advice: null,
    held_until: expect.any(String),
  });
  await expect(selling.payOut()).rejects.toThrow("was replaced");
  expect((await selling.dashboardLink()).url).toContain(`account_dashboard/${right.id}`);

  const record = () => market.operator.recordPayout(seller.id, { amount_usd: 8.6, reference: "Wire 1" });
  const [first, second] = await Promise.all([record(), record()]);
  expect([second, (await selling.listPayouts()).data]).toEqual([first, [first]]);
  expect(first).toMatchObject({ method: "manual", status: "paid", reference: "Wire 1" });
  expect(await balancedBooks(market)).toMatchObject({ manual_payouts_usd: 8.6, earnings_usd: 10 });
  await market.operator.cancelPayout(seller.id, first.id, { reason: "Returned." });
  expect((await market.operator.listPayouts(seller.id)).data).toMatchObject([{ status: "failed" }]);
  expect(await balancedBooks(market)).toMatchObject({ manual_payouts_usd: 0, earnings_usd: 18.6 });
});

test("`refresh_url` leads to a new link, only while its key works and its account is the present one", async () => {
  const { master } = await market.organization(0);
  const { id, key } = await master.keys.create({ role: "master" });
  const { url } = await market.client(key).selling.onboard(ONBOARDING);
  const { refresh_url } = stripe.connect.links.at(-1).use_case.account_onboarding;
  const follow = async (address = refresh_url) => {
    const { status, headers } = await fetch(address, { redirect: "manual" });
    return [status, headers.get("Location")];
  };
  const links = stripe.connect.links.length;
  expect([await follow(), stripe.connect.links.length]).toEqual([[303, url], links + 1]);
  expect(await follow(refresh_url.replace("token=", "token=x"))).toEqual([404, null]);
  await master.selling.removePayoutAccount();
  expect(await follow()).toEqual([303, ONBOARDING.return_url]);
  await master.keys.revoke(id);
  expect(await follow()).toEqual([401, null]);
});

test("a reversal is entered from its event, or when the payout account is next read", async () => {
  const seller = await market.organization(0);
  const { selling } = seller.master;
  await stripe.connect.onboard(seller.master);
  await market.sell(seller, 20);
  const { id } = await eventually(() => selling.payOut());
  await eventually(async () => expect((await selling.getPayout(id)).status).toBe("paid"));
  const reverse = () => stripe.connect.reverse(stripe.all("transfer").at(-1).id, 100);
  expect([await stripe.send(reverse()), (await selling.getPayout(id)).reversed_usd]).toEqual([[200], 1]);
  reverse();
  await selling.payoutAccount();
  expect((await selling.getPayout(id)).reversed_usd).toBe(2);
  expect(await balancedBooks(market)).toMatchObject({ payouts_usd: 16.6 });
});

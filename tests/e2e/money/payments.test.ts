import { afterEach, expect, test } from "vitest";
import { jobFor, NOBODY } from "../../support/market.ts";
import { startReceiver } from "../../support/stand-ins/receiver.ts";
import { useStripeMarket } from "../../support/stand-ins/stripe.ts";
import { balancedBooks, eventually } from "../../support/suite.ts";

const { market, stripe } = useStripeMarket({ MATURITY_SECONDS: "1" });

afterEach(async () => {
  const books = await balancedBooks(market);
  const transferredCents = stripe.all("transfer").reduce((sum, { amount }) => sum + amount, 0);
  expect(books).toMatchObject({ payouts_usd: transferredCents / 100, transfers_in_flight_usd: 0 });
});

/** Creates an organization with no credit, and a top-up that it has not yet paid. */
async function payer(amount_usd = 20, save_payment_method = false) {
  const buyer = await market.organization(0);
  const { billing } = buyer.master;
  const { id, url } = await billing.topUp({ amount_usd, save_payment_method });
  const balance = async () => (await buyer.account()).balance_usd;
  return { buyer, billing, url, balance, topUp: () => billing.getTopUp(id) };
}

/** Creates a provider that Stripe can pay, whose earnings from these sales have matured. */
async function earner(salesUsd = 20) {
  const seller = await market.organization(0);
  const account = await stripe.connect.onboard(seller.master);
  await market.sell(seller, salesUsd);
  const matured = async () => (await seller.account()).earnings.available_usd;
  await eventually(async () => expect(await matured()).toBeGreaterThan(0));
  const { selling } = seller.master;
  const ended = (id) =>
    eventually(async () => {
      const payout = await selling.getPayout(id);
      expect(payout.status).not.toBe("pending");
      return payout;
    });
  const transfers = () => stripe.all("transfer").filter(({ destination }) => destination === account.id);
  return { seller, selling, matured, ended, transfers };
}

const submit = async (buyer) => buyer.generations.cancel((await buyer.generations.create(jobFor(NOBODY))).id);

test("a payment is credited once, from its events alone, however often and concurrently they come", async () => {
  const { buyer, url, balance, topUp } = await payer(20.07);
  expect(await balance()).toBe(0);
  const events = stripe.payments.pay(url);
  const statuses = await Promise.all([...events, ...events, ...events].map((event) => stripe.send([event])));
  expect(new Set([...statuses.flat(), ...(await stripe.send(events))])).toEqual(new Set([200]));
  expect(await balance()).toBe(20.07);
  expect(await topUp()).toMatchObject({ status: "succeeded", url: null });
  expect((await buyer.ledger()).data).toMatchObject([{ type: "top_up", amount_usd: 20.07 }]);
});

test("a forged, altered, stale, live or wrongly sized event credits nothing", async () => {
  const { url, balance } = await payer();
  const [paid] = stripe.payments.pay(url);
  expect([
    ...(await stripe.send([paid], { secret: "whsec_guess" })),
    ...(await stripe.send([paid], { alter: (body) => `${body} ` })),
    ...(await stripe.send([paid], { timestamp: Math.floor(Date.now() / 1000) - 600 })),
    ...(await stripe.send([{ ...paid, livemode: true }])),
    (await market.http("POST", "/v1/stripe/webhook", { json: paid })).status,
  ]).toEqual([400, 400, 400, 400, 400]);

  const session = paid.data.object;
  const strangers = [
    { amount_total: 50 },
    { currency: "jpy" },
    { metadata: {} },
    { metadata: { ...session.metadata, capstan_id: "top_x" } },
  ];
  const events = strangers.map((change) => stripe.event(paid.type, { ...session, ...change }));
  expect(await stripe.send(events)).toEqual([200, 200, 200, 200]);
  expect(await balance()).toBe(0);
  expect(market.server.stderr).not.toContain("standin");
});

test("a delayed payment is credited when it clears, in either order of events, and never if it fails or expires", async () => {
  const [inOrder, backwards, refused, abandoned] = await Promise.all([payer(), payer(), payer(), payer()]);
  await stripe.send(stripe.payments.pay(inOrder.url, { delayed: true }));
  expect([await inOrder.balance(), (await inOrder.topUp()).status]).toEqual([0, "processing"]);
  await stripe.send(stripe.payments.clear(inOrder.url, true));
  await stripe.send(
    [
      ...stripe.payments.pay(backwards.url, { delayed: true }),
      ...stripe.payments.clear(backwards.url, true),
    ].reverse(),
  );
  await stripe.send(
    [
      ...stripe.payments.pay(refused.url, { delayed: true }),
      ...stripe.payments.clear(refused.url, false),
    ].reverse(),
  );
  await stripe.send(stripe.payments.expire(abandoned.url));

  const outcomes = [inOrder, backwards, refused, abandoned].map(async (each) => [
    await each.balance(),
    (await each.topUp()).status,
  ]);
  expect(await Promise.all(outcomes)).toEqual([
    [20, "succeeded"],
    [20, "succeeded"],
    [0, "failed"],
    [0, "expired"],
  ]);
});

test("a repeated request gives the same Checkout, even when Stripe's first reply was lost", async () => {
  const { billing } = (await market.organization(0)).master;
  const sessions = stripe.all("checkout.session").length;
  const topUp = () => billing.topUp({ amount_usd: 5 }, { idempotencyKey: "once" });
  stripe.losingReplies.add("/v1/checkout/sessions");
  await expect(topUp()).rejects.toMatchObject({ status: 500, message: expect.stringContaining("Stripe") });
  stripe.losingReplies.clear();
  expect(await topUp()).toEqual(await topUp());
  expect(stripe.all("checkout.session")).toHaveLength(sessions + 1);
});

test.each([4.99, 10_000.01, 5.001])("a top-up of $%d is refused", async (amount_usd) => {
  const { billing } = (await market.organization(0)).master;
  await expect(billing.topUp({ amount_usd })).rejects.toMatchObject({ status: 400, param: "amount_usd" });
});

test("each partial refund is debited once, even before its payment is heard of, and a failed one is not", async () => {
  const { url, balance, topUp } = await payer();
  const paid = stripe.payments.pay(url);
  const first = stripe.disputes.refund(url, 500);
  await stripe.send([...first, ...paid, ...first, ...stripe.disputes.refund(url, 125).reverse()]);
  expect(await balance()).toBe(13.75);
  await stripe.send([
    ...stripe.disputes.refund(url, 300, { fails: true }),
    ...stripe.disputes.refund(url, 700, { fails: true }).reverse(),
  ]);
  expect([await balance(), (await topUp()).returned_usd]).toEqual([13.75, 6.25]);
});

test("an event that needs Stripe while it is down is refused, so that it comes again", async () => {
  const { url, balance } = await payer();
  await stripe.send(stripe.payments.pay(url));
  const [refund] = stripe.disputes.refund(url, 500);
  stripe.down = true;
  expect(await stripe.send([refund]).finally(() => Object.assign(stripe, { down: false }))).toEqual([500]);
  await stripe.send([refund]);
  expect(await balance()).toBe(15);
});

test("a dispute takes its own amount, and winning it restores everything, in any order of events", async () => {
  const { buyer, url, balance, billing } = await payer();
  await stripe.send(stripe.payments.pay(url));
  const { id, opened } = stripe.disputes.open(url);
  await stripe.send([...opened, ...opened]);
  expect([await balance(), (await billing.get()).disputed]).toEqual([0, true]);
  await expect(submit(buyer)).rejects.toMatchObject({
    status: 402,
    message: expect.stringContaining("$20.00 is disputed"),
  });

  const won = stripe.disputes.win(id);
  await stripe.send([...won, ...opened, ...won]);
  expect(await balance()).toBe(20);
  await submit(buyer);

  const again = stripe.disputes.open(url);
  await stripe.send([...again.opened, ...stripe.disputes.win(again.id)].reverse());
  expect([await balance(), (await billing.get()).disputed]).toEqual([20, false]);
});

test("a lost dispute over spent credit leaves a debt that blocks even free jobs until it is paid", async () => {
  const { buyer, url, balance, billing } = await payer();
  await stripe.send(stripe.payments.pay(url));
  await market.sell(await market.organization(0), 8, buyer);
  const { id, opened } = stripe.disputes.open(url);
  const lost = stripe.disputes.lose(id);
  await stripe.send([...lost, ...opened, ...lost]);
  expect([await balance(), (await billing.get()).disputed]).toEqual([-8, false]);
  const free = buyer.generations.create(jobFor([], { routing: { own_gpus: "only" } }));
  await expect(free).rejects.toMatchObject({ status: 402, message: expect.stringContaining("$8.00 owing") });
  await expect(buyer.files.upload(new Blob(["unread"]))).rejects.toMatchObject({ status: 402 });

  await stripe.send(stripe.payments.pay((await billing.topUp({ amount_usd: 10 })).url));
  expect(await balance()).toBe(2);
  await submit(buyer);
});

test("auto top-up charges the saved card once per fall, survives a lost reply, and stops at the cap", async () => {
  const { buyer, url, balance, billing } = await payer(10, true);
  const seller = await market.organization(0);
  const auto_top_up = { below_usd: 5, amount_usd: 10, monthly_cap_usd: 25 };
  await expect(billing.update({ auto_top_up })).rejects.toMatchObject({ status: 409, param: "auto_top_up" });
  await stripe.send(stripe.payments.pay(url));
  await billing.update({ auto_top_up });
  const charges = () =>
    stripe
      .all("payment_intent")
      .filter(({ metadata, off_session }) => off_session && metadata.capstan_organization === buyer.id);

  stripe.losingReplies.add("/v1/payment_intents");
  await market.sell(seller, 8, buyer);
  await eventually(async () => expect(await balance()).toBe(12));
  stripe.losingReplies.clear();
  await stripe.send([stripe.event("payment_intent.succeeded", charges()[0])]);
  await market.sell(seller, 11, buyer);
  await eventually(async () => expect(await balance()).toBe(11));
  await market.sell(seller, 10, buyer);

  expect(await billing.get()).toMatchObject({ auto_top_up_month_usd: 20, auto_top_up_paused: null });
  expect([await balance(), charges().length, (await billing.listTopUps()).data.length]).toEqual([1, 2, 3]);
});

test("a declined card pauses auto top-up and says why, and `balance.low` is sent once", async () => {
  const { buyer, url, balance, billing } = await payer(10, true);
  const [seller, receiver] = [await market.organization(0), await startReceiver()];
  await buyer.master.webhooks.create({ url: receiver.url, events: ["balance.low", "generation.cancelled"] });
  await stripe.send(stripe.payments.pay(url));
  const auto_top_up = { below_usd: 5, amount_usd: 10, monthly_cap_usd: 10 };
  await billing.update({ auto_top_up, low_balance_usd: 4 });

  stripe.payments.declining = "card_declined";
  for (const usd of [7, 1]) await market.sell(seller, usd, buyer);
  await eventually(async () =>
    expect((await billing.get()).auto_top_up_paused).toBe("Your card was declined."),
  );
  stripe.payments.declining = undefined;
  await submit(buyer);
  await eventually(() =>
    expect(receiver.requests.map(({ event }) => event.type).sort()).toEqual([
      "balance.low",
      "generation.cancelled",
    ]),
  );
  expect(receiver.requests.find(({ event }) => event.type === "balance.low").event.data).toEqual({
    balance_usd: 3,
    low_balance_usd: 4,
  });
  expect((await billing.listTopUps()).data.map(({ status }) => status)).toEqual(["failed", "succeeded"]);

  await billing.update({ auto_top_up });
  await eventually(async () => expect(await balance()).toBe(12));
});

test("a payout needs finished onboarding, and Stripe's refusal of a country is passed on", async () => {
  const { selling } = (await market.organization(0)).master;
  await expect(selling.payOut()).rejects.toMatchObject({
    status: 409,
    message: expect.stringContaining("onboarding"),
  });
  await expect(selling.onboard({ email: "gpu@example.com", country: "XX" })).rejects.toThrow(
    "country is not supported",
  );
  expect((await selling.payoutAccount()).status).toBe("none");
  const links = await Promise.all(
    [1, 2].map(() => selling.onboard({ email: "gpu@example.com", country: "de" })),
  );
  expect(links[0].url).toBe(links[1].url);
  expect((await selling.payoutAccount()).status).toBe("incomplete");
  await expect(selling.payOut()).rejects.toMatchObject({
    status: 409,
    message: expect.stringContaining("cannot pay you yet"),
  });
});

test("concurrent requests pay out matured earnings once, in whole cents, and `payout.paid` follows", async () => {
  const { seller, selling, matured, ended, transfers } = await earner(20.125);
  const receiver = await startReceiver();
  await seller.master.webhooks.create({ url: receiver.url, events: ["payout.paid"] });
  for (const amount_usd of [9.99, 18.12])
    await expect(selling.payOut({ amount_usd })).rejects.toMatchObject({ status: 402 });

  const outcomes = await Promise.allSettled([1, 2, 3].map(() => selling.payOut()));
  const [payout, ...others] = outcomes.flatMap(({ value }) => value ?? []);
  expect([await ended(payout.id), others]).toMatchObject([{ status: "paid", amount_usd: 18.11 }, []]);
  expect([await matured(), transfers()]).toMatchObject([0.0025, [{ amount: 1811 }]]);
  await eventually(() =>
    expect(receiver.requests).toMatchObject([{ event: { data: { id: payout.id, status: "paid" } } }]),
  );
});

test("a transfer whose reply is lost is paid once, though Stripe is then down, forgets its key, and the gateway is killed", async () => {
  const { selling, matured, ended, transfers } = await earner();
  stripe.failsAfter = "/v1/transfers";
  const { id } = await selling.payOut();
  await eventually(() => expect(transfers()).toHaveLength(1));
  expect([(await selling.getPayout(id)).status, await matured()]).toEqual(["pending", 0]);
  expect(await balancedBooks(market)).toMatchObject({ transfers_in_flight_usd: 18 });

  await market.server.crash();
  stripe.forgetIdempotencyKeys();
  stripe.down = false;
  await market.start();
  expect(await ended(id)).toMatchObject({ status: "paid" });
  expect([await matured(), transfers().length]).toEqual([0, 1]);
});

test("when the platform's balance is too low the earnings come back, and a later payout works", async () => {
  const { selling, matured, ended, transfers } = await earner();
  stripe.connect.balanceCents = 1799;
  expect(await ended((await selling.payOut()).id)).toMatchObject({
    status: "failed",
    failure_reason: expect.stringContaining("too low"),
  });
  expect([await matured(), transfers()]).toEqual([18, []]);
  stripe.connect.balanceCents = Infinity;
  expect(await ended((await selling.payOut()).id)).toMatchObject({ status: "paid", amount_usd: 18 });
});

test("matured earnings become credit, once for a repeated request", async () => {
  const { seller, selling, matured } = await earner(2);
  const convert = () => selling.convert({ amount_usd: 0.5 }, { idempotencyKey: "half" });
  expect(await convert()).toEqual(await convert());
  await expect(selling.convert({ amount_usd: 1.300001 })).rejects.toMatchObject({ status: 402 });
  expect(await selling.convert()).toMatchObject({ type: "conversion", amount_usd: 1.3 });
  expect([(await seller.account()).balance_usd, await matured()]).toEqual([1.8, 0]);
});

test("a refund after a payout leaves its provider owing, and the books whole", async () => {
  const [buyer, seller] = [await market.organization(20), await market.organization(0)];
  await stripe.connect.onboard(seller.master);
  const { id } = await market.sell(seller, 20, buyer);
  const payout = await eventually(() => seller.master.selling.payOut());
  const report = await buyer.generations.report(id, { reason: "broken" });
  await eventually(() => market.operator.resolveReport(report.id, "refund"));
  await eventually(async () =>
    expect((await seller.account()).earnings).toEqual({ pending_usd: 0, available_usd: -18 }),
  );
  await eventually(async () =>
    expect((await seller.master.selling.getPayout(payout.id)).status).toBe("paid"),
  );
  expect((await buyer.account()).balance_usd).toBe(20);
});

import { verifyWebhook } from "@capstan/sdk";
import { expect, test } from "vitest";
import { jobFor, MODEL, NOBODY, SMALL_USD } from "../../support/market.ts";
import { bytesAt } from "../../support/media/video.ts";
import { deliver } from "../../support/selling/provider.ts";
import { startReceiver, verifies } from "../../support/stand-ins/receiver.ts";
import { eventually, useSharedMarket } from "../../support/suite.ts";

const market = useSharedMarket();

const arrival = (receiver, count = 1) =>
  eventually(() => {
    expect(receiver.requests).toHaveLength(count);
    return receiver.requests.at(-1);
  });
const cancelOne = async (buyer, extra?) =>
  buyer.generations.cancel((await buyer.generations.create(jobFor(NOBODY, extra))).id);

test("a request's webhook_url gets the generation, signed with the organization's secret", async () => {
  const [buyer, provider, receiver] = [
    await market.organization(),
    await market.provider(),
    await startReceiver(),
  ];
  const { id } = await buyer.generations.create(
    jobFor([provider], { webhook_url: receiver.url, metadata: { note: "é 🪁" } }),
  );
  await deliver(await provider.take());

  const received = await arrival(receiver);
  const { secret } = await buyer.master.webhooks.secret();
  const event = verifyWebhook(received.body, received.headers, secret);
  expect(event).toMatchObject({
    id: received.headers["webhook-id"],
    type: "generation.completed",
    data: { id, metadata: { note: "é 🪁" } },
  });
  expect(await bytesAt(event.data.output.media[0].url)).toHaveLength(event.data.output.media[0].size_bytes);
  expect(() => verifyWebhook(received.body.replace("é", "e"), received.headers, secret)).toThrow();
  expect(verifies(received, (await (await market.organization()).master.webhooks.secret()).secret)).toBe(
    false,
  );
});

test("an endpoint gets only the events that it asked for", async () => {
  const [organization, provider] = [await market.organization(), await market.provider()];
  const [generations, billing] = [await startReceiver(), await startReceiver()];
  await organization.master.webhooks.create({ url: generations.url, events: ["generation.*"] });
  await organization.master.webhooks.create({ url: billing.url, events: ["billing.usage", "limit.reached"] });
  const acme = await organization.customer("acme", {
    limits: [{ metric: "requests", window: "lifetime", max: 3 }],
  });

  await cancelOne(acme);
  await acme.generations.create(jobFor([provider]));
  await (await provider.take()).lease.result({ status: "failed", error: { fault: "input", message: "No." } });
  const { id } = await acme.generations.create(jobFor([provider], { metadata: { order: "A-17" } }));
  await deliver(await provider.take());
  await expect(cancelOne(acme)).rejects.toMatchObject({ status: 429 });

  await Promise.all([arrival(generations, 3), arrival(billing, 2)]);
  expect(generations.requests.map(({ event }) => event.type).sort()).toEqual([
    "generation.cancelled",
    "generation.completed",
    "generation.failed",
  ]);
  const findEventData = (type) => billing.requests.find(({ event }) => event.type === type).event.data;
  expect(findEventData("limit.reached")).toMatchObject({
    owner: "customer",
    customer_id: "acme",
    metric: "requests",
    max: 3,
  });
  expect(findEventData("billing.usage").events).toEqual([
    {
      idempotency_key: `usage_${id}`,
      corrects: null,
      generation_id: id,
      customer: acme.id,
      customer_id: "acme",
      key_id: acme.keyId,
      model: MODEL,
      quantity: 0.0625,
      unit: "second_720p",
      cost_usd: SMALL_USD,
      customer_cost_usd: SMALL_USD,
      metadata: { order: "A-17" },
      timestamp: (await acme.generations.get(id)).completed_at,
    },
  ]);
});

test("during a rotation a delivery verifies with both secrets, and afterwards with the new one alone", async () => {
  const [buyer, receiver, own] = [await market.organization(), await startReceiver(), await startReceiver()];
  const { webhooks } = buyer.master;
  const endpoint = await webhooks.create({ url: receiver.url });
  const secrets = [[endpoint.secret], [(await webhooks.secret()).secret]];

  for (const [round, rotation, expected] of [
    [1, {}, [true, true]],
    [2, { overlap_seconds: 0 }, [false, false, true]],
  ]) {
    secrets[0].push((await webhooks.rotate(endpoint.id, rotation)).secret);
    secrets[1].push((await webhooks.rotateSecret(rotation)).secret);
    await cancelOne(buyer, { webhook_url: own.url });
    for (const [index, end] of [receiver, own].entries()) {
      const received = await arrival(end, round);
      expect(secrets[index].map((secret) => verifies(received, secret))).toEqual(expected);
    }
  }
  expect(JSON.stringify([await webhooks.list(), await webhooks.get(endpoint.id)])).not.toContain("whsec_");
});

test("410 disables an endpoint, the log says so, and after enabling it a replay keeps the event's id", async () => {
  let status = 410;
  const [buyer, receiver] = [await market.organization(), await startReceiver(() => status)];
  const { webhooks } = buyer.master;
  const { id } = await webhooks.create({ url: receiver.url });
  const delivery = await webhooks.test(id);
  await eventually(async () =>
    expect(await webhooks.get(id)).toMatchObject({
      enabled: false,
      disabled_reason: "It answered 410 Gone.",
    }),
  );
  expect(await webhooks.delivery(delivery.id)).toMatchObject({
    status: "failed",
    attempts: [{ status_code: 410 }],
    event: { type: "webhook.test", data: { webhook_id: id } },
  });
  await expect(webhooks.replay(delivery.id)).rejects.toMatchObject({ code: "conflict" });

  status = 204;
  await webhooks.update(id, { enabled: true });
  const replay = await webhooks.replay(delivery.id);
  expect((await arrival(receiver, 2)).event.id).toBe(delivery.event_id);
  await eventually(async () =>
    expect((await webhooks.deliveries({ webhook_id: id, status: "succeeded" })).data).toMatchObject([
      { id: replay.id },
    ]),
  );
});

test("a redirect is a failure and is not followed, and correcting the URL rescues what is pending", async () => {
  const [buyer, elsewhere] = [await market.organization(), await startReceiver()];
  const redirecting = await startReceiver(
    (_, response) => response.setHeader("Location", elsewhere.url) && 307,
  );
  const { webhooks } = buyer.master;
  const { id } = await webhooks.create({ url: redirecting.url });
  const delivery = await webhooks.test(id);
  await eventually(async () =>
    expect((await webhooks.delivery(delivery.id)).attempts[0]?.error).toContain("redirect"),
  );
  expect(elsewhere.requests).toEqual([]);
  await webhooks.update(id, { url: elsewhere.url });
  expect((await arrival(elsewhere)).event.id).toBe(delivery.event_id);
});

test("a URL that the guard objects to is refused wherever it is given", async () => {
  const buyer = await market.organization();
  const { webhooks } = buyer.master;
  const receiver = await startReceiver();
  const { id } = await webhooks.create({ url: receiver.url, events: ["payout.paid"] });
  const url = receiver.url.replace("//", "//me:secret@");
  for (const call of [
    () => webhooks.create({ url }),
    () => webhooks.update(id, { url }),
    () => cancelOne(buyer, { webhook_url: url }),
  ]) {
    await expect(call()).rejects.toMatchObject({
      status: 400,
      message: expect.stringContaining("must not contain credentials"),
    });
  }
});

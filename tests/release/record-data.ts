// Fills a gateway with some of everything that it stores, and notes what it then answers.
import { once } from "node:events";
import { createServer } from "node:http";
import { sleep } from "@capstan/sdk";
import { newUser } from "../support/buying/users.ts";
import { jobFor, type Market, NOBODY, SMALL, steadyPort } from "../support/market.ts";
import { bytesAt, makeImage, makeVideo } from "../support/media/video.ts";
import { deliver } from "../support/selling/provider.ts";
import type { StripeStandIn } from "../support/stand-ins/stripe.ts";
import { sha256 } from "./interface.ts";

const LIMITS = [
  { metric: "requests", window: "lifetime", max: 100 },
  { metric: "usd", window: "month", max: 50 },
  { metric: "video_seconds", window: "month", max: 600 },
  { metric: "concurrent", max: 20 },
] as const;

async function until(check: () => Promise<boolean>) {
  while (!(await check())) await sleep(100);
}

/** Starts a receiver that accepts every event but a cancellation, whose delivery therefore stays pending. */
async function startPickyReceiver() {
  const port = await steadyPort();
  const server = createServer(async (request, response) => {
    const { type } = await new Response(request).json();
    response.writeHead(type === "generation.cancelled" ? 503 : 200).end();
  });
  await once(server.listen(port, "127.0.0.1").unref(), "listening");
  return `http://127.0.0.1:${port}/hooks`;
}

async function makeBusiness(market: Market, stripe: StripeStandIn, webhookUrl: string) {
  const business = await market.organization(10, "Kite studio");
  const { master } = business;
  const topUp = await master.billing.topUp({ amount_usd: 20, save_payment_method: true });
  await stripe.send(stripe.payments.pay(topUp.url));
  await stripe.send(stripe.disputes.refund(topUp.url, 100));
  await master.replacePolicy({ limits: [...LIMITS], deny_models: ["lightricks/ltx-2"] });
  const webhook = await master.webhooks.create({ url: webhookUrl });
  const member = await newUser(market, "Member");
  await member.join(business, "admin");
  await master.members.invite({ email: "invited@example.com" });

  const customer = await business.customer("acme", { limits: [...LIMITS] });
  const blocked = await business.customer("blocked", {
    limits: [{ metric: "requests", window: "lifetime", max: 1 }],
  });
  const revoked = await master.keys.create({ name: "revoked" });
  await master.keys.revoke(revoked.id);
  const old = await master.keys.create({ name: "rotated" });
  const rotated = await master.keys.rotate(old.id, { overlap_seconds: 3600 });
  const keys = { ...business.secrets, customer: customer.key, blocked: blocked.key };
  return {
    business,
    customer,
    blocked,
    facts: {
      organization: business.id,
      member: member.email,
      webhook: { url: webhookUrl, secret: webhook.secret },
      keys: { ...keys, revoked: revoked.key, beforeRotation: old.key, afterRotation: rotated.key },
    },
  };
}

async function endJobs(market: Market, { business, customer }, rig) {
  const submit = async (client, extra = {}, options = {}) =>
    (await client.generations.create(jobFor([rig], extra), options)).id;
  const completed = await submit(customer, { metadata: { order: 7 } }, { idempotencyKey: "once" });
  await deliver(await rig.take());
  const refunded = await submit(business);
  await deliver(await rig.take());
  const report = await business.generations.report(refunded, { reason: "broken" });
  await until(async () => (await market.operator.listReports()).data.length > 0);
  await market.operator.resolveReport(report.id, "refund");
  await submit(business);
  await (await rig.take()).lease.result({ status: "failed", error: { fault: "input", message: "No kite." } });
  const deleted = await submit(business);
  await deliver(await rig.take());
  await business.generations.delete(deleted);
  return { completed, repeatable: jobFor([rig], { metadata: { order: 7 } }) };
}

async function startJobs({ business, customer }, rig) {
  const running = [];
  for (const uploaded of [true, false]) {
    const { id } = await customer.generations.create(jobFor([rig]));
    const { job, lease } = await rig.take({ slot: Number(uploaded), offer: { price_usd: 0.016 } });
    if (uploaded) await lease.upload("video.mp4", new Blob([await makeVideo(job.plan)]));
    running.push({ id, lease: job.lease, plan: job.plan, uploaded });
  }
  const image = makeImage(320, 180, "teal");
  const file = await business.files.upload(new Blob([image]), { filename: "kite.png" });
  const queued = [];
  for (const extra of [
    { input: { ...SMALL, image: file.id } },
    { input: { ...SMALL, segments: [{ duration: 1 }, { prompt: "a gull", duration: 1 }] } },
    { routing: { fallbacks: ["lightricks/ltx-2.3"], fallback_after: 1000 } },
  ])
    queued.push((await business.generations.create(jobFor([rig], extra))).id);
  return { running, queued, image: sha256(image) };
}

function listReads({ keys, organization }, seller: string, delivery: string, period: string) {
  const usage = `/v1/usage?${period}`;
  const paths = {
    master: [
      ...[
        "account",
        "ledger?limit=100",
        "generations",
        "keys",
        "customers",
        "policy",
        "members",
        "invitations",
      ],
      ...[
        "audit?limit=100",
        "billing",
        "top-ups",
        "webhooks",
        "webhooks/secret",
        `webhooks/deliveries/${delivery}`,
      ],
    ]
      .map((path) => `/v1/${path}`)
      .concat(usage, `${usage}&group_by=customer`, "/v1/billing/events?start_time=2020-01-01T00:00:00Z"),
    inference: ["/v1/files"],
    customer: ["/v1/limits", "/v1/generations"],
    seller: ["/v1/account", "/v1/ledger", "/v1/provider", "/v1/payouts"],
    operator: [
      ...[
        "organizations",
        `organizations/${organization}`,
        `providers/${seller}`,
        "reports",
        "content-policy",
      ],
      ...["reconciliation", `revenue?${period}`],
    ].map((path) => `/v1/operator/${path}`),
  };
  return Object.entries(paths).flatMap(([key, list]) =>
    list.map((path) => ({ key, path, secret: keys[key] })),
  );
}

export async function recordData(market: Market, stripe: StripeStandIn, restart: (env) => Promise<void>) {
  const day = (offset: number) => new Date(Date.now() + offset * 24 * 3600_000).toISOString().slice(0, 10);
  const period = `from=${day(-1)}&to=${day(2)}`;

  // Earnings must mature before they can be paid out. Those that come after the restart stay pending.
  await restart({ MATURITY_SECONDS: "1" });
  const seller = await market.organization(0, "Render farm");
  await stripe.connect.onboard(seller.master);
  await market.sell(seller, 20);
  await until(async () => (await seller.account()).earnings.available_usd > 0);
  const payout = await seller.master.selling.payOut({ amount_usd: 10 });
  await until(async () => (await seller.master.selling.getPayout(payout.id)).status === "paid");
  await restart({});

  await market.operator.setStanding(seller.id, { standing: "trusted" });
  await market.operator.replaceContentPolicy({ rules: [{ name: "No gliders", terms: ["glider"] }] });
  const parties = await makeBusiness(market, stripe, await startPickyReceiver());
  const rig = market.providerFor(seller);
  const jobs = { ...(await endJobs(market, parties, rig)), ...(await startJobs(parties, rig)) };
  const { master } = parties.business;
  // Billing events are sent in batches, some seconds after their jobs.
  const delivered = async () => (await master.webhooks.deliveries({ status: "succeeded" })).data;
  await until(async () => (await delivered()).some(({ event_type }) => event_type === "billing.usage"));
  await sleep(15_000);
  // This comes last, so that its delivery's next attempt is only seconds away.
  const cancelled = (await parties.blocked.generations.create(jobFor(NOBODY))).id;
  await parties.blocked.generations.cancel(cancelled);
  await sleep(1500);

  const keys = {
    ...parties.facts.keys,
    seller: seller.secrets.master,
    provider: seller.secrets.provider,
    operator: market.ready.operator_key,
  };
  const facts = { ...parties.facts, keys, seller: seller.id };
  const reads = [];
  for (const { key, path, secret } of listReads(facts, seller.id, (await delivered())[0].id, period)) {
    const { status, json } = await market.http("GET", path, { key: secret });
    if (status !== 200) throw new Error(`${path} answered ${status}: ${json.error.message}`);
    reads.push({ key, path, reply: json });
  }
  const { output } = await master.generations.get(jobs.completed);
  return {
    ...facts,
    url: market.url,
    jobs: { ...jobs, cancelled, video: sha256(await bytesAt(output.media[0].url)) },
    reads,
  };
}

import { Agent, TestRuntime } from "@capstan/agent";
import { onTestFinished } from "vitest";
import { sellText } from "../support/buying/clients.ts";
import { jobFor, type Market, NOBODY, SMALL } from "../support/market.ts";
import { ffmpeg } from "../support/media/video.ts";
import { manualInspector } from "../support/selling/manual-inspector.ts";
import { deliver } from "../support/selling/provider.ts";
import { startReceiver } from "../support/stand-ins/receiver.ts";
import type { StripeStandIn } from "../support/stand-ins/stripe.ts";
import { TextServer } from "../support/stand-ins/text-server.ts";
import { eventually } from "../support/suite.ts";

const PROMPTS = [
  "A kite over dunes at dusk",
  "Rain on a tram window, neon signs behind it",
  "A paper boat in a storm drain",
];
const LTX = "lightricks/ltx-2.3-distilled";
const ASKS = [
  ["Basement rack", "RTX 5090", 0.012],
  ["Harbour compute", "H100 80GB", 0.018],
] as const;

/** Keeps an offer on the market for the rest of the test. It takes no job, since it renders nothing so large. */
function advertise(provider, gpu: string, price_usd: number) {
  const stop = new AbortController();
  const offers = [LTX, "lightricks/ltx-2.5-distilled"].map((model) => ({ model, price_usd, max_pixels: 1 }));
  onTestFinished(() => stop.abort());
  (async () => {
    for (;;) await provider.poll({ agent: { id: provider.agent, gpu }, offers, signal: stop.signal });
  })().catch(() => {});
  return provider.listed();
}

/** Gives an organization a video that failed once and was then doubtful, and a sale that passed. Returns their ids. */
export async function addInspections(market: Market, organization) {
  const inspector = await manualInspector(market, "Head office");
  const sheet = ["-f", "lavfi", "-i", "testsrc2=size=240x135,tile=3x2", "-frames:v", "1", "-f", "mjpeg", "-"];
  const frames = (await ffmpeg(...sheet)).toString("base64");
  async function judge(provider, verdict: string, message?: string) {
    const delivered = deliver(await provider.take()).catch(() => {});
    const checks = [
      { check: "decodes", verdict: "passed" },
      { check: "not_blank", verdict, message },
    ];
    await (await inspector.take()).lease.result({ checks, frames });
    await delivered;
    await provider.client.queue.leave({ id: provider.agent });
  }
  const providers = [await market.provider(), await market.provider()];
  const bought = await organization.generations.create(jobFor(providers));
  await judge(providers[0], "failed", "Every frame is black.");
  await judge(providers[1], "doubtful", "The picture never moves.");
  const sold = await (await market.organization()).generations.create(jobFor([organization]));
  await judge(market.providerFor(organization), "passed");
  return { bought: bought.id, sold: sold.id };
}

/** Fills an organization and the market with sample data of every kind. Returns the ids that pages need. */
export async function addSampleData(market: Market, stripe: StripeStandIn, organization) {
  const { master } = organization;
  const seller = await market.organization(0, "Studio spare GPUs");
  await market.operator.setStanding(seller.id, { standing: "trusted" });
  const agent = new Agent({
    client: market.providerFor(seller).client,
    runtime: new TestRuntime(),
    id: "studio",
    report() {},
  });
  const running = agent.run();
  const server = await new TextServer().start();
  const text = await sellText(market.providerFor(seller, "llama"), server);
  onTestFinished(async () => {
    await Promise.all([agent.release(), running, text.stop()]);
    server.stop();
  });
  for (const [name, gpu, ask] of ASKS)
    await advertise(market.providerFor(await market.organization(0, name)), gpu, ask);

  await master.webhooks.create({ url: (await startReceiver()).url, description: "Invoicing" });
  await stripe.send(
    stripe.payments.pay((await master.billing.topUp({ amount_usd: 250, save_payment_method: true })).url),
  );
  await master.replacePolicy({
    limits: [{ metric: "usd", window: "month", max: 500 }],
    deny_models: ["lightricks/ltx-2"],
  });
  await master.members.invite({ email: "colleague@example.com", role: "admin" });
  const limits = [
    { metric: "requests", window: "lifetime", max: 3 },
    { metric: "usd", window: "month", max: 0.01 },
  ];
  const acme = await organization.customer("acme", {
    limits,
    models: ["capstan/*"],
    routing: { sort: "speed" },
  });
  await organization.customer("globex");
  await organization.master.customers.update("acme", {
    prepaid: true,
    metadata: { plan: "studio", seats: 3 },
  });
  await organization.master.customers.credit("acme", { amount_usd: 25, reason: "Order 1042" });

  const videos = await Promise.all(
    PROMPTS.map((prompt) => acme.generations.run(jobFor([seller], { input: { ...SMALL, prompt } }))),
  );
  await organization.generations.run({
    model: "capstan/test-image",
    input: { prompt: "A lighthouse in fog", size: "256x256" },
    n: 2,
  });
  await organization.generations.run({
    model: "smollm2",
    input: { messages: [{ role: "user", content: "Name a knot." }] },
  });
  await organization.generations.report(videos[1].id, {
    reason: "wrong_content",
    comment: "There is no tram.",
  });
  await stripe.connect.onboard(master);
  const rig = market.providerFor(organization, "office");
  await market.sell(organization, 42);
  await eventually(() => master.selling.payOut({ amount_usd: 20 }));
  const disputed = await market.organization(0, "Night owl media");
  const payments = [
    await disputed.master.billing.topUp({ amount_usd: 20 }),
    await master.billing.topUp({ amount_usd: 10 }),
  ];
  await stripe.send(payments.flatMap(({ url }) => stripe.payments.pay(url)));
  await market.sell(organization, 12, disputed);
  await stripe.send(
    payments.flatMap(({ url }, index) => stripe.disputes.open(url, { inquiry: index > 0 }).opened),
  );
  await rig.client.queue.leave({ id: "rig" });
  await advertise(rig, "RTX 4090", 0.015);
  const waiting = await organization.generations.create(
    jobFor(NOBODY, { model: LTX, input: { prompt: "Fireworks over a harbour" } }),
  );
  onTestFinished(() => organization.generations.cancel(waiting.id));

  const [delivery] = await eventually(async () => {
    const { data } = await master.webhooks.deliveries({ status: "succeeded" });
    if (data.length === 0) throw new Error("Nothing has been delivered");
    return data;
  });
  return {
    video: videos[0].id,
    waiting: waiting.id,
    customer: acme.id,
    key: acme.keyId,
    delivery: delivery.id,
    disputed: disputed.id,
  };
}

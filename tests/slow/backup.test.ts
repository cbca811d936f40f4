import { randomBytes } from "node:crypto";
import {
  appendFileSync,
  cpSync,
  existsSync,
  readFileSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { hasEnded, toMicros } from "@capstan/protocol";
import { paginate } from "@capstan/sdk";
import { afterAll, beforeAll, expect, test } from "vitest";
import { backUp } from "../support/backups.ts";
import { newUser, PASSWORD } from "../support/buying/users.ts";
import { jobFor, Market, MODEL, SMALL } from "../support/market.ts";
import { makeImage, makeVideo } from "../support/media/video.ts";
import { capstan, cleanUp, scratchFolder } from "../support/process.ts";
import { deliver } from "../support/selling/provider.ts";
import { StripeStandIn } from "../support/stand-ins/stripe.ts";
import { balancedBooks, eventually } from "../support/suite.ts";

const stripe = new StripeStandIn();
const env = { MATURITY_SECONDS: "1", NEW_PROVIDER_MAX_JOBS: "100" };
const market = new Market({ env });
const all = (list) => Array.fromAsync(paginate((page) => list({ ...page, limit: 100 })));

/** What the old gateway had, and the backup that was taken of it. */
let old: Awaited<ReturnType<typeof runOldGateway>>;

/** Keeps several buyers and providers trading until the returned function is called. */
async function startTrading() {
  const stop = new AbortController();
  const providers = await Promise.all([1, 2].map(() => market.provider()));
  const buyers = await Promise.all([1, 2, 3].map(() => market.organization()));
  let completed = 0;
  const repeat = async (step) => {
    while (!stop.signal.aborted)
      await step().catch((error) => expect(stop.signal.aborted, error.stack).toBe(true));
  };
  const loops = [
    ...buyers.map((buyer) =>
      repeat(() => buyer.generations.run(jobFor(providers), { signal: stop.signal }).then(() => completed++)),
    ),
    ...providers.map((provider) => repeat(async () => deliver(await provider.take({ signal: stop.signal })))),
  ];
  await eventually(() => expect(completed).toBeGreaterThan(5));
  return { buyers, providers, completed: () => completed, stop: () => Promise.all([stop.abort(), ...loops]) };
}

/** Returns an MP4 box that players skip. */
function createFreeBox(sizeBytes: number) {
  const box = randomBytes(sizeBytes);
  box.writeUInt32BE(sizeBytes);
  box.write("free", 4);
  return box;
}

async function createEarner() {
  const seller = await market.organization(0);
  await market.sell(seller, 20);
  await eventually(async () => expect((await seller.account()).earnings.available_usd).toBe(18));
  return seller;
}

const payoutEnds = (seller, id, status) =>
  eventually(async () => expect(await seller.master.selling.getPayout(id)).toMatchObject({ status }));

async function runOldGateway() {
  const [owner, provider, user] = await Promise.all([
    market.organization(),
    market.provider(),
    newUser(market),
  ]);
  await user.join(owner, "admin");
  const customer = await owner.customer("acme", {
    limits: [{ metric: "requests", window: "lifetime", max: 5 }],
  });
  const revoked = await owner.master.keys.create({ role: "inference" });
  await owner.master.keys.revoke(revoked.id);
  const webhook = await owner.master.webhooks.create({ url: "http://127.0.0.1:9/", events: ["payout.paid"] });
  await market.operator.replaceContentPolicy({ rules: [{ name: "No zeppelins", terms: ["zeppelin"] }] });

  await market.operator.queues.create({ model: MODEL });

  const image = makeImage(320, 180, "red");
  const file = await owner.files.upload(new Blob([image]));
  const finished = await customer.generations.create(jobFor([provider], { metadata: { odd: "a\u0000é😀" } }));
  const taken = await provider.take();
  // A file of over 32 MiB is restored in parts.
  const video = Buffer.concat([await makeVideo(taken.job.plan), createFreeBox(33 * 2 ** 20)]);
  await deliver(taken, video);
  const report = await customer.generations.report(finished.id, { reason: "broken" });
  const running = await owner.generations.create(jobFor([provider], { input: { ...SMALL, image: file.id } }));
  const oldLease = (await provider.take()).lease;
  const waiting = await owner.generations.create(jobFor([provider]));
  await market.operator.queues.create({ model: MODEL });

  const [paidLater, paidInFlight, replaced] = await Promise.all([1, 2, 3].map(createEarner));
  const [, replacedAccount] = await Promise.all(
    [paidInFlight, replaced].map(({ master }) => stripe.connect.onboard(master)),
  );
  stripe.downPath = "/v1/transfers";
  const [inFlight, refused] = await Promise.all(
    [paidInFlight, replaced].map(({ master }) => master.selling.payOut()),
  );

  const trading = await startTrading();
  const completedBefore = trading.completed();
  const backup = await backUp(market, "--media");
  const completedDuring = trading.completed() - completedBefore;
  await trading.stop();
  const withoutMedia = await backUp(market);

  // All of this happens too late for the backup.
  replacedAccount.configuration.recipient.capabilities.stripe_balance.stripe_transfers.status = "restricted";
  stripe.downPath = undefined;
  await Promise.all([
    payoutEnds(paidInFlight, inFlight.id, "paid"),
    payoutEnds(replaced, refused.id, "failed"),
  ]);
  for (const seller of [paidLater, replaced]) {
    await stripe.connect.onboard(seller.master);
    await payoutEnds(seller, (await seller.master.selling.payOut()).id, "paid");
  }
  const [paid, unpaid] = await Promise.all(
    [20, 30].map((amount_usd) => owner.master.billing.topUp({ amount_usd })),
  );
  await stripe.send([...stripe.payments.pay(paid.url), ...stripe.disputes.refund(paid.url, 500)]);
  await market.operator.resolveReport(report.id, "refund");
  const newcomer = await market.organization(0);
  await newcomer.master.billing.topUp({ amount_usd: 5 });

  return {
    ...{
      owner,
      provider,
      user,
      customer,
      revoked,
      webhook,
      file,
      image,
      video,
      finished,
      running,
      oldLease,
      waiting,
      report,
    },
    ...{
      sellers: [paidLater, paidInFlight, replaced],
      trading,
      completedDuring,
      backup,
      withoutMedia,
      unpaid,
      newcomer,
    },
  };
}

beforeAll(async () => {
  Object.assign(env, await stripe.start());
  stripe.market = await market.start();
  old = await runOldGateway();
}, 240_000);
afterAll(() => cleanUp().finally(() => stripe.stop()));

/** Runs `serve --restore`, which is expected to refuse, and returns its message. */
async function refusal(
  folder: string,
  flags = ["--secrets", old.backup.secrets],
  data = join(scratchFolder(), "data"),
) {
  const existed = existsSync(data);
  const serve = capstan([
    "serve",
    "--port",
    "0",
    "--no-agent",
    "--data",
    data,
    "--restore",
    folder,
    ...flags,
  ]);
  expect([await serve.exited, existsSync(data)]).toEqual([1, existed]);
  return serve.stderr;
}

test("jobs go on while a backup is taken, and it holds no secret", () => {
  expect(old.completedDuring).toBeGreaterThan(0);
  expect(old.backup.progress).toMatch(/^Objects: (\d+) of \1, [\d,]+ rows$/m);
  const manifest = readFileSync(join(old.backup.folder, "manifest.json"), "utf8");
  const { keySecret, tokenSecret, operatorKey } = JSON.parse(readFileSync(old.backup.secrets, "utf8"));
  for (const secret of [keySecret, tokenSecret, operatorKey]) expect(manifest).not.toContain(secret);
});

test("without --media a backup has only the inputs of unfinished jobs", () => {
  const { media } = JSON.parse(readFileSync(join(old.withoutMedia.folder, "manifest.json"), "utf8"));
  expect(media).toEqual([expect.stringContaining(`jobs/${old.owner.id}/${old.running.id}/`)]);
});

const accountFile = (folder: string) => join(folder, `objects/account/${old.owner.id}.jsonl.gz`);
const edit = (path: string, change: (bytes: Buffer) => Buffer | string) =>
  writeFileSync(path, change(readFileSync(path)));

test.each([
  ["a truncated file", (folder) => truncateSync(accountFile(folder), 100), "has 100 bytes, and should have"],
  [
    "a changed byte",
    (folder) => edit(accountFile(folder), (bytes) => bytes.fill(~bytes[50], 50, 51)),
    "does not match its checksum",
  ],
  [
    "a missing file",
    (folder) => rmSync(join(folder, "postgres/users.jsonl.gz")),
    "users.jsonl.gz is missing",
  ],
  [
    "a changed manifest",
    (folder) => appendFileSync(join(folder, "manifest.json"), " "),
    "does not match its signature",
  ],
  ["a truncated manifest", (folder) => truncateSync(join(folder, "manifest.json"), 500), "is not whole"],
  ["no signature", (folder) => rmSync(join(folder, "manifest.signature")), "did not finish"],
  [
    "a newer format",
    (folder) =>
      edit(join(folder, "manifest.json"), (bytes) => String(bytes).replace('"format": 1', '"format": 2')),
    "from a newer Capstan",
  ],
])("a backup with %s is refused before anything is written", async (_, spoil, message) => {
  const folder = scratchFolder();
  cpSync(old.withoutMedia.folder, folder, { recursive: true });
  spoil(folder);
  expect(await refusal(folder)).toContain(message);
});

test("a restore needs the old secrets, and an empty gateway", async () => {
  expect(await refusal(old.backup.folder, [])).toContain("needs the KEY_SECRET");
  const { backup } = JSON.parse(readFileSync(join(old.backup.folder, "manifest.json"), "utf8"));
  const { backups } = market.client(market.ready.operator_key);
  await expect(backups.startRestore(backup)).rejects.toThrow("only into an empty gateway");
  const page = { schema_version: 0, tables: [], sequences: {}, first_page: true };
  await expect(backups.loadObject(backup.id, { type: "account", name: old.owner.id }, page)).rejects.toThrow(
    "not loading",
  );
});

test("a restored gateway holds payouts while Stripe is down, and a second run finishes the restore", async () => {
  stripe.downPath = "/v1/transfers";
  await market.server.crash();
  await market.restore(old.backup);
  expect(market.server.stderr).toMatch(/The books balance.*\nwarning: Stripe could not be asked/);
  await expect(old.sellers[0].master.selling.convert()).rejects.toThrow("finished restoring");

  stripe.downPath = undefined;
  await market.server.crash();
  await market.start(["--restore", old.backup.folder]);
  expect(market.server.stderr).toContain("Entered 2 payouts and 1 top-up that Stripe has had since.");
  expect(market.server.stderr).toMatch(new RegExp(`warning: Stripe has payments .* ${old.newcomer.id}`));
  expect(market.server.stderr).toContain(`warning: Nothing after ${old.backup.taken_at} is known`);
});

test("keys, members, limits, webhooks, rules, reports and media are as they were", async () => {
  const { owner, customer, user, finished } = old;
  await expect(market.client(old.revoked.key).account()).rejects.toMatchObject({ status: 401 });
  await expect(old.newcomer.account()).rejects.toMatchObject({ status: 401 });
  expect((await customer.limits()).data).toMatchObject([{ used: 1 }]);
  expect((await owner.master.webhooks.list()).data).toMatchObject([{ id: old.webhook.id }]);
  await expect(owner.generations.create(jobFor([], { input: { prompt: "a zeppelin" } }))).rejects.toThrow(
    "No zeppelins",
  );

  expect((await market.operator.queues.list()).data.map(({ model }) => model)).toContain(MODEL);

  expect((await user.session.get()).user).toBeNull();
  await user.session.signIn({ email: user.email, password: PASSWORD });
  expect((await user.session.get()).organizations).toMatchObject([{ id: owner.id, role: "admin" }]);
  expect((await market.operator.listReports()).data).toMatchObject([{ id: old.report.id, status: "open" }]);
  expect((await owner.master.billingEvents()).data).toMatchObject([
    { generation_id: finished.id, metadata: { odd: "a\u0000é😀" } },
  ]);

  const [{ url }] = (await customer.generations.get(finished.id)).output.media;
  expect((await market.http("GET", url)).bytes.equals(old.video)).toBe(true);
  expect((await market.http("GET", (await owner.files.get(old.file.id)).url)).bytes).toEqual(old.image);
  expect((await market.organization()).id).toBe((await market.operator.listOrganizations()).data[0].id);
});

test("no payout is repeated, and what was paid in since is credited", async () => {
  for (const seller of old.sellers) {
    await stripe.connect.onboard(seller.master);
    await expect(seller.master.selling.payOut()).rejects.toMatchObject({ status: 402 });
  }
  expect(stripe.all("transfer")).toHaveLength(3);
  expect(await stripe.send(stripe.payments.pay(old.unpaid.url))).toEqual([200, 200]);
  expect(await balancedBooks(market)).toMatchObject({
    payouts_usd: 54,
    transfers_in_flight_usd: 0,
    top_ups_usd: 50,
    returned_usd: 5,
  });
});

test("every job that was under way ends once, and is charged and billed once", async () => {
  const { owner, provider, trading } = old;
  expect((await market.operator.queues.list()).data.map(({ model }) => model)).toEqual([null, MODEL, null]);
  await expect(old.oldLease.heartbeat()).rejects.toThrow("This attempt is over");
  const first = await provider.take();
  expect(first.job).toMatchObject({ id: old.running.id, files: [{ size_bytes: old.image.length }] });
  await deliver(first);
  await deliver(await provider.take());

  const listJobs = (buyer) => all((page) => buyer.generations.list(page));
  // A poll may get any buyer's job, so all of them are listed before the first is taken.
  for (const { status } of (await Promise.all(trading.buyers.map(listJobs))).flat())
    if (!hasEnded(status)) await deliver(await trading.providers[0].take());

  for (const buyer of [owner, ...trading.buyers]) {
    const jobs = await listJobs(buyer);
    expect(jobs.filter(({ status, attempts }) => status !== "completed" || attempts.length !== 1)).toEqual(
      [],
    );
    const ids = jobs.map(({ id }) => id).sort();
    const charges = (await all((page) => buyer.ledger(page))).filter(({ type }) => type === "charge");
    expect(charges.map(({ generation_id }) => generation_id).sort()).toEqual(ids);
    await eventually(async () => {
      const events = await all((page) => buyer.master.billingEvents(page));
      expect(events.map(({ generation_id }) => generation_id).sort()).toEqual(ids);
    });
  }
  const books = await balancedBooks(market);
  expect(books.held_usd).toBe(0);
  await eventually(async () =>
    expect(toMicros((await market.operator.revenue()).fees_usd)).toBe(toMicros(books.fees_usd)),
  );
});

import { globSync } from "node:fs";
import Replicate from "replicate";
import { expect, test } from "vitest";
import { openaiFor, TEXT_MODEL, useTextServer } from "../support/buying/clients.ts";
import { jobFor, MODEL, NOBODY, SMALL, SMALL_USD } from "../support/market.ts";
import { makeImage } from "../support/media/video.ts";
import { capstan } from "../support/process.ts";
import { eventually, useSharedMarket } from "../support/suite.ts";

const market = useSharedMarket();
const textServer = useTextServer(market);

const IMAGE = new Blob([makeImage(16, 9, "red")]);
const routing = { providers: [NOBODY[0].id] };
const ids = ({ data }) => data.map(({ id }) => id);

async function setUp() {
  const shop = await market.organization();
  const [acme, globex] = [await shop.customer("acme"), await shop.customer("globex")];
  async function token(params = {}) {
    const { token: key } = await shop.tokens.create({ customer_id: "acme", ...params });
    return Object.assign(market.client(key), { key });
  }
  async function cancelAll() {
    for (const id of ids(await shop.generations.list({ status: "queued" })))
      await shop.generations.cancel(id);
  }
  return { shop, key: shop.secrets.inference, acme, globex, token, [Symbol.asyncDispose]: cancelAll };
}

function toForm(fields: Record<string, string | Blob>) {
  const form = new FormData();
  for (const [name, value] of Object.entries(fields)) form.set(name, value);
  return form;
}

/** A request for each route that makes a job or a file. Those with `form` are sent as multipart. */
const SUBMISSIONS: { path: string; headers?: object; json?: object; form?: Record<string, string | Blob> }[] =
  [
    { path: "/v1/generations", json: { model: MODEL, input: SMALL } },
    { path: "/v1/generations", json: { model: MODEL, input: SMALL, dry_run: true } },
    {
      path: "/v1/chat/completions",
      json: { model: TEXT_MODEL, messages: [{ role: "user", content: "Hi" }] },
    },
    { path: "/v1/completions", json: { model: TEXT_MODEL, prompt: "A capstan is" } },
    { path: "/v1/embeddings", json: { model: TEXT_MODEL, input: "a kite" } },
    { path: "/v1/images/generations", json: { prompt: "a kite" } },
    { path: "/v1/images/edits", form: { prompt: "a kite", image: IMAGE } },
    { path: "/v1/videos", json: { model: MODEL, prompt: "a kite" } },
    { path: "/v1/videos", form: { model: MODEL, prompt: "a kite", input_reference: IMAGE } },
    { path: "/v1/videos/extensions", form: { model: MODEL, prompt: "a kite", video: "file_1" } },
    { path: "/replicate/v1/predictions", json: { version: MODEL, input: SMALL } },
    { path: `/replicate/v1/models/${MODEL}/predictions`, json: { input: SMALL } },
    { path: "/v1/responses", json: { model: TEXT_MODEL, input: "Hi" } },
    { path: `/fal/queue/${MODEL}`, json: SMALL },
    { path: `/fal/run/${MODEL}`, json: SMALL },
    { path: "/fal/proxy", headers: { "X-Fal-Target-Url": `https://queue.fal.run/${MODEL}` }, json: SMALL },
    { path: "/v1/files", form: { file: IMAGE } },
    { path: "/replicate/v1/files", form: { content: IMAGE } },
  ];

test("every route that submits applies the customer in its field or its header, and refuses a wrong one", async () => {
  await using context = await setUp();
  const { shop, key, acme } = context;
  const { paths } = (await market.http("GET", "/openapi.json")).json;
  const submitting = Object.keys(paths).filter((path) =>
    paths[path].post?.description.endsWith("Keys: `inference`, `customer`, `token`."),
  );
  const toTemplate = ({ path }) =>
    path.replace(MODEL, path.startsWith("/fal/") ? "{model}" : "{owner}/{name}");
  expect(new Set(SUBMISSIONS.map(toTemplate))).toEqual(new Set(submitting));
  await shop.master.customers.upsert({ customer_id: "Zoë / 100%", policy: { deny_models: ["*"] } });
  await shop.master.customers.update("globex", { paused: true });

  for (const { path, headers: routeHeaders, json, form } of SUBMISSIONS) {
    const send = (as: string, field: object, headers = {}) =>
      market.http("POST", path, {
        key: as,
        headers: { ...routeHeaders, ...headers },
        ...(form ? { body: toForm({ ...form, ...field }) } : { json: { ...json, ...field } }),
      });
    for (const [as, customer_id, status, message] of [
      [key, "Zoë / 100%", 403, /customer's policy does not allow|allow no job/],
      [key, "globex", 403, /globex is paused/],
      [key, "initech", 404, /no customer initech/],
      [key, "", path.startsWith("/fal/") ? 422 : 400, /customer_id/],
      [acme.key, "globex", 403, /another customer/],
    ] as const) {
      const header = { "Capstan-Customer": encodeURIComponent(customer_id) };
      for (const reply of await Promise.all([send(as, { customer_id }), send(as, {}, header)]))
        expect([reply.status, String(reply.bytes)], `${path} for ${customer_id}`).toEqual([
          status,
          expect.stringMatching(message),
        ]);
    }
  }
  expect([ids(await shop.generations.list()), ids(await shop.files.list())]).toEqual([[], []]);
  expect(await shop.account()).toMatchObject({ available_usd: 10, storage: { used_bytes: 0 } });
});

test("what OpenAI's and Replicate's clients and the CLI submit for a customer is that customer's", async () => {
  await using context = await setUp();
  const { shop, key, acme, globex } = context;
  const headers = { "Capstan-Customer": "acme" };
  const chat = { model: TEXT_MODEL, messages: [{ role: "user", content: "Hi" }], customer_id: "acme" };
  const replicate = new Replicate({
    auth: key,
    baseUrl: `${market.url}/replicate/v1`,
    fetch: (url, init) => fetch(url, { ...init, headers: { ...init.headers, ...headers } }),
  });
  const cli = capstan(["run", MODEL, "a kite", "--customer", "acme", "--no-wait", "--url", market.url], {
    env: { CAPSTAN_API_KEY: key },
  });
  const video = { model: MODEL, prompt: "a kite", input_reference: new File([IMAGE], "still.png"), routing };
  const jobs = [
    await openaiFor(market, key).chat.completions.create(chat),
    await openaiFor(market, key, { defaultHeaders: headers }).videos.create(video),
    await replicate.predictions.create({ model: MODEL, input: { ...SMALL, image: IMAGE }, routing }),
    { id: (await cli.prints(/gen_\w+/))[0] },
  ];
  await shop.files.upload(IMAGE, { customer_id: "acme" });
  await market.http("POST", "/v1/files", { key, body: toForm({ file: IMAGE, customer_id: "acme" }) });

  expect(ids(await acme.generations.list()).sort()).toEqual(ids({ data: jobs }).sort());
  expect(ids(await acme.files.list())).toHaveLength(3);
  for (const other of [globex, shop.forCustomer("globex")])
    expect([ids(await other.generations.list()), ids(await other.files.list())]).toEqual([[], []]);
  await eventually(async () =>
    expect((await shop.master.billingEvents()).data).toMatchObject([
      { customer_id: "acme", generation_id: jobs[0].id },
    ]),
  );
});

test("idempotency keys and inputs by id do not cross customers, and a request cannot name two", async () => {
  await using context = await setUp();
  const { shop } = context;
  const submit = (customer_id, client = shop) =>
    client.generations.create(jobFor(NOBODY, { customer_id }), { idempotencyKey: "order-1" });
  const jobs = [await submit("acme"), await submit("globex"), await submit(undefined)];
  expect(jobs.map((job) => job.customer_id)).toEqual(["acme", "globex", null]);
  expect((await submit(undefined, shop.forCustomer("acme"))).id).toBe(jobs[0].id);
  await expect(submit("globex", shop.forCustomer("acme"))).rejects.toThrow("two different customers");

  const { id: image } = await shop.files.upload(IMAGE, { customer_id: "acme" });
  const animate = (customer_id) => jobFor(NOBODY, { customer_id, input: { ...SMALL, image } });
  await expect(shop.generations.create(animate("globex"))).rejects.toThrow("no file");
  await expect(shop.generations.dryRun(animate("globex"))).rejects.toThrow("no file");
  expect((await shop.generations.create(animate("acme"))).mode).toBe("image_to_video");
});

test("a token sees only its own jobs and files, and its customer sees them too", async () => {
  await using context = await setUp();
  const [own, sibling] = [await context.token(), await context.token()];
  const create = async (client) => ({
    job: (await client.generations.create(jobFor(NOBODY), { idempotencyKey: "same" })).id,
    file: (await client.files.upload(IMAGE, { idempotencyKey: "same" })).id,
  });
  const [mine, ...others] = [await create(own), await create(sibling), await create(context.acme)];
  expect(ids(await context.acme.generations.list())).toHaveLength(3);
  const call = (method: string, path: string, json?: object) =>
    market.http(method, path, { key: own.key, json });

  for (const path of ["generations", "generations?customer=acme", "videos", "files"]
    .map((name) => `/v1/${name}`)
    .concat("/replicate/v1/predictions", "/replicate/v1/files")) {
    const listed = String((await call("GET", path)).bytes).match(/(gen|file)_[0-9a-z]{20}/g);
    expect(new Set(listed), path).toEqual(new Set([path.endsWith("files") ? mine.file : mine.job]));
  }
  for (const { job, file } of [...others, mine]) {
    const statuses = [
      await call("POST", "/v1/generations", jobFor(NOBODY, { input: { ...SMALL, image: file } })),
      await call("GET", `/v1/generations/${job}`),
      await call("POST", `/v1/generations/${job}/cancel`),
      await call("GET", `/v1/generations/${job}/events`),
      await call("DELETE", `/v1/generations/${job}`),
      await call("GET", `/v1/files/${file}`),
      await call("DELETE", `/v1/files/${file}`),
    ].map(({ status }) => status);
    expect(statuses).toEqual(Array(7).fill(job === mine.job ? 200 : 404));
  }
});

test("a token is narrowed by model, origin and spend, and sets no webhook and no other customer", async () => {
  await using context = await setUp();
  const { shop, token } = context;
  await shop.master.customers.update("acme", { pricing: { markup_percent: 100 } });
  const limited = await token({ models: [MODEL], max_spend_usd: 3 * 2 * SMALL_USD });
  const submit = (extra = {}) => limited.generations.create(jobFor(NOBODY, extra));

  expect(ids(await limited.models())).toEqual([MODEL]);
  await expect(submit({ model: "lightricks/ltx-2.3" })).rejects.toThrow("The token's policy does not allow");
  await expect(submit({ webhook_url: `${market.url}/hook` })).rejects.toThrow("cannot set `webhook_url`");
  await expect(submit({ customer_id: "globex" })).rejects.toThrow("another customer");
  const results = await Promise.allSettled(Array.from({ length: 20 }, () => submit()));
  expect(results.flatMap(({ value }) => value?.max_cost_usd ?? [])).toEqual([0.0025, 0.0025, 0.0025]);
  expect((await limited.limits()).data).toMatchObject([{ owner: "token", used: 0.0075, remaining: 0 }]);

  const { key } = await token({ origins: ["https://shop.example"] });
  const statusFrom = async (headers) =>
    (await market.http("GET", "/v1/generations", { key, headers })).status;
  expect(await statusFrom({ Origin: "https://shop.example" })).toBe(200);
  for (const headers of [{}, { Origin: "https://shop.example.net" }, { Origin: "null" }])
    expect(await statusFrom(headers)).toBe(403);
});

test.each([
  [{ expires_in: 86_401 }, "expires_in"],
  [{ expires_in: 0 }, "expires_in"],
  [{ models: [] }, "models"],
  [{ origins: ["https://shop.example/"] }, "origins.0"],
  [{ max_spend_usd: -1 }, "max_spend_usd"],
  [{ customer_id: "initech" }, "customer_id"],
])("a token is not made for %j", async (params, param) => {
  const tokens = market.client(market.ready.api_key).tokens;
  await expect(tokens.create({ customer_id: "acme", ...params })).rejects.toMatchObject({ param });
});

test("a token that expires during a chat still gets the reply, and nothing after it", async () => {
  await using context = await setUp();
  const token = await context.token({ expires_in: 2 });
  textServer.scripts.set("slow", () => eventually(() => expect(token.limits()).rejects.toThrow("expired")));
  const reply = await openaiFor(market, token.key).chat.completions.create({
    model: TEXT_MODEL,
    messages: [{ role: "user", content: "slow" }],
  });
  expect(reply.choices[0].message.content).toContain("bowline");
  await expect(token.generations.get(reply.id)).rejects.toMatchObject({ status: 401 });
});

test("a token that was made up or changed is refused, and creates no object", async () => {
  await using context = await setUp();
  const { key } = await context.token();
  const countAccounts = () => globSync("worker/**/*Account/*.sqlite", { cwd: market.folder }).length;
  const before = countAccounts();
  const changed = key.slice(0, 100) + (key[100] === "A" ? "B" : "A") + key.slice(101);
  for (const wrong of ["cap_token_", `cap_token_${"0".repeat(64)}`, key.slice(0, -4), changed])
    await expect(market.client(wrong).limits()).rejects.toThrow("not a token of this gateway");
  expect(countAccounts()).toBe(before);
});

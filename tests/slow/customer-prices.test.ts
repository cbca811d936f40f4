import { sumUsd, toMicros } from "@capstan/protocol";
import { expect, onTestFinished, test } from "vitest";
import { MODEL, SMALL } from "../support/market.ts";
import { makeImage } from "../support/media/video.ts";
import { capstan } from "../support/process.ts";
import { deliver, type Taken } from "../support/selling/provider.ts";
import { startReceiver } from "../support/stand-ins/receiver.ts";
import { eventually, useMarket } from "../support/suite.ts";

const market = useMarket();

const [IMAGE, TEXT, DEAR] = ["capstan/test-image", "qwen/qwen3-8b", "lightricks/ltx-2"];
const CAP_USD = 0.019937;
const LIMIT_USD = 0.9;
/** The last offer is above the cap, so its jobs wait, and the queue gives its ask as the reason. */
const OFFERS = [
  { model: MODEL, price_usd: 0.017713 },
  { model: IMAGE, price_usd: 0.002871 },
  {
    model: TEXT,
    price_usd: { input: 0.011913, output: 0.018313 },
    modes: ["chat", "completion", "embedding"],
  },
  { model: DEAR, price_usd: 0.023417 },
];
const PRICES = [CAP_USD, 0.017713, 0.002871, 0.011913, 0.018313, 0.023417];
const PROMPT = "knot ".repeat(1500);
const MESSAGES = [{ role: "user", content: PROMPT }];

async function complete(taken: Taken) {
  const { job, lease } = taken;
  if (job.kind === "video") return deliver(taken);
  const send = async (name: string, content: Buffer | string, fields = {}) => {
    await lease.upload(name, new Blob([content]));
    return lease.result({ status: "completed", outputs: [{ name }], ...fields });
  };
  if (job.kind === "image")
    return send("image", makeImage(job.plan.width, job.plan.height, "red", job.input.output_format));
  const usage = { input_tokens: 1500, output_tokens: job.mode === "embedding" ? 0 : 2 };
  const choice = { index: 0, finish_reason: "stop" };
  if (job.plan.stream) {
    await lease.heartbeat({
      chunks: [{ number: 0, choices: [{ ...choice, delta: { content: "A bowline" } }] }],
    });
    return lease.result({ status: "completed", outputs: [], usage });
  }
  const reply = {
    chat: { choices: [{ ...choice, message: { role: "assistant", content: "A bowline" } }] },
    completion: { choices: [{ ...choice, text: "A bowline" }] },
    embedding: { data: [{ object: "embedding", index: 0, embedding: [1, 0] }] },
  }[job.mode];
  return send("reply.json", JSON.stringify(reply), { usage });
}

/** Starts a provider that completes every job that it is given, until the test ends. */
async function startProvider() {
  const [provider, stop] = [await market.provider(), new AbortController()];
  async function serve(id: string, offers: typeof OFFERS) {
    for (;;) {
      const reply = await provider.poll({ agent: { id }, offers, signal: stop.signal });
      if (!reply.job) continue;
      await reply.lease.heartbeat();
      await complete(reply);
    }
  }
  const agents = Map.groupBy(OFFERS, ({ model }) => (model === TEXT ? "text" : "media"));
  const serving = Promise.all([...agents].map(([id, offers]) => serve(id, offers))).catch((error) => {
    if (!stop.signal.aborted) throw error;
  });
  onTestFinished(async () => {
    stop.abort();
    for (const id of agents.keys()) await provider.client.queue.leave({ id });
  });
  await Promise.race([provider.listed(agents.size), serving]);
  return provider;
}

async function openShop(pricing) {
  const [provider, seller] = [await startProvider(), await market.organization()];
  const limits = [{ metric: "usd", window: "lifetime", max: LIMIT_USD }];
  const customer = await seller.customer("acme", {
    limits,
    max_price_usd: CAP_USD,
    providers: [provider.id],
  });
  await seller.master.customers.update("acme", { pricing, prepaid: true });
  const credit = {
    key: seller.secrets.master,
    json: { amount_usd: 5 },
    headers: { "Idempotency-Key": "first" },
  };
  expect((await market.http("POST", "/v1/customers/acme/credits", credit)).status).toBe(200);
  return { seller, customer };
}

function fileForm(field: string, fields = {}) {
  const form = new FormData();
  form.set(field, new Blob([makeImage(64, 64, "red")], { type: "image/png" }), "still.png");
  for (const [name, value] of Object.entries(fields)) form.set(name, String(value));
  return form;
}

/**
 * Calls every route of the OpenAPI document as the customer, and then makes the requests that reach other replies of those
 * routes. Returns each reply's headers and body, by a name for the request.
 */
async function walk({ seller }, key: string, { hasWebhooks }: { hasWebhooks: boolean }) {
  const replies = new Map<string, string>();
  async function call(name: string, method: string, path: string, body?: object, headers = {}) {
    const reply = await market.http(method, path, {
      key,
      headers,
      [body instanceof FormData ? "body" : "json"]: body,
    });
    replies.set(name, `${JSON.stringify([...reply.headers])}\n${reply.bytes}`);
    return reply;
  }
  const submit = async (name: string, fields = {}) =>
    call(name, "POST", "/v1/generations", { model: MODEL, input: SMALL, wait: 60, ...fields });
  const settle = () => eventually(async () => expect((await seller.account()).held_usd).toBe(0));

  const video = { model: MODEL, prompt: "a kite", seconds: "1", size: SMALL.size };
  const image = { model: IMAGE, prompt: "a kite", size: "512x512" };
  const bodies = {
    "/v1/generations": () => ({ model: MODEL, input: SMALL, wait: 60 }),
    "/v1/files": () => fileForm("file"),
    "/v1/chat/completions": () => ({ model: TEXT, messages: MESSAGES }),
    "/v1/responses": () => ({ model: TEXT, input: PROMPT }),
    "/v1/completions": () => ({ model: TEXT, prompt: PROMPT }),
    "/v1/embeddings": () => ({ model: TEXT, input: PROMPT }),
    "/v1/images/generations": () => image,
    "/v1/images/edits": () => fileForm("image", image),
    "/v1/videos": () => video,
    "/v1/videos/extensions": () => ({ ...video, video: { id: ids.job } }),
    "/replicate/v1/predictions": () => ({ version: MODEL, input: SMALL }),
    "/replicate/v1/models/{owner}/{name}/predictions": () => ({ input: SMALL }),
    "/replicate/v1/files": () => fileForm("content"),
    "/fal/proxy": () => SMALL,
    "/fal/queue/{model}": () => SMALL,
    "/fal/run/{model}": () => SMALL,
  };
  const createIds = async () => ({
    job: (await submit("a job")).json.id,
    file: (await call("a file", "POST", "/v1/files", fileForm("file"))).json.id,
  });
  let ids = await createIds();
  const { latest_version } = (await call("a model", "GET", `/replicate/v1/models/${MODEL}`)).json;
  const fill = (path: string) =>
    path
      .replace(/(?<=^\/v1\/models\/)\{id\}|\{owner\}\/\{name\}/, MODEL)
      .replace("{model}", MODEL)
      .replace("{version}", latest_version.id)
      .replace(/\{\w+\}/g, path.includes("/files/") ? ids.file : ids.job);

  const { paths } = (await market.http("GET", "/openapi.json")).json;
  for (const [path, methods] of Object.entries(paths))
    for (const [verb, { requestBody, security }] of Object.entries(methods)) {
      const [method, example] = [verb.toUpperCase(), requestBody?.content["application/json"]?.example];
      const name = `${method} ${path}`;
      // fal's API cancels only a job that has not ended.
      const isFalCancel = method === "PUT" && /^\/fal\/(queue|proxy)/.test(path);
      const id = isFalCancel ? (await submit("a job to cancel", { model: DEAR, wait: 0 })).json.id : ids.job;
      const falTarget = { POST: "", GET: `/requests/${id}/status`, PUT: `/requests/${id}/cancel` }[method];
      const { status, bytes } = await call(
        name,
        method,
        fill(path).replaceAll(ids.job, id),
        requestBody && (bodies[path]?.() ?? example),
        path === "/fal/proxy" ? { "X-Fal-Target-Url": `https://queue.fal.run/${MODEL}${falTarget}` } : {},
      );
      // An error has no figures to find, so a route that lets the customer in must be sent a request that works.
      if (security?.length)
        expect([200, 201, 204, 401, 403], `${name}: ${bytes.subarray(0, 300)}`).toContain(status);
      if (method === "DELETE" && status < 300) ids = await createIds();
    }

  await submit("a dry run", { dry_run: true });
  await submit("a dry run above the ceiling", { dry_run: true, model: DEAR });
  await submit("a dry run with a high price", { dry_run: true, routing: { max_price_usd: 9 } });
  await submit("a job that nobody takes", { model: DEAR, start_within: 1 });
  const waiting = (await submit("a waiting job", { model: DEAR, wait: 0 })).json;
  await call("a waiting prediction", "GET", `/replicate/v1/predictions/${waiting.id}`);
  await call("a cancelled job", "POST", `/v1/generations/${waiting.id}/cancel`);
  const streamed = { model: TEXT, messages: MESSAGES, stream: true, stream_options: { include_usage: true } };
  await call("a streamed chat", "POST", "/v1/chat/completions", streamed);
  await call("a streamed response", "POST", "/v1/responses", { model: TEXT, input: PROMPT, stream: true });
  const { urls } = (await call("a prediction", "GET", `/replicate/v1/predictions/${ids.job}`)).json;
  await call("a prediction's stream", "GET", urls.stream);
  const useTool = (name: string, tool: string, given = {}) =>
    call(name, "POST", "/mcp", {
      jsonrpc: "2.0",
      id: 1,
      method: "tools/call",
      params: { name: tool, arguments: given },
    });
  await useTool("MCP's models", "find_models");
  await useTool("MCP's model", "get_model", { model: MODEL });
  await useTool("MCP's price", "price_generation", { model: MODEL, input: SMALL });
  await useTool("MCP's job", "generate", { model: MODEL, input: SMALL });
  await useTool("MCP's wait", "wait_for_generation", { id: ids.job });
  await useTool("MCP's cancelled job", "cancel_generation", { id: waiting.id });
  if (hasWebhooks) {
    const { url, requests } = await startReceiver();
    await submit("a job with a webhook", { webhook_url: url });
    const prediction = { version: MODEL, input: SMALL, webhook: url, webhook_events_filter: ["completed"] };
    await call("a prediction with a webhook", "POST", "/replicate/v1/predictions", prediction);
    await call("a fal request with a webhook", "POST", `/fal/queue/${MODEL}?fal_webhook=${url}`, SMALL);
    await eventually(() => expect(requests).toHaveLength(3));
    for (const { event, body } of requests)
      replies.set(
        event.type ? "a job's webhook" : event.urls ? "a prediction's webhook" : "fal's webhook",
        body,
      );
  }

  await settle();
  const { data: jobs } = await seller.generations.list({ limit: 100 });
  const events = await eventually(async () => {
    const { data } = await seller.master.billingEvents();
    const listed = data.map(({ generation_id }) => generation_id);
    expect(listed).toEqual(expect.arrayContaining(jobs.filter(({ output }) => output).map(({ id }) => id)));
    return data;
  });
  await call("usage by month", "GET", "/v1/usage?group_by=month");
  await call("usage as CSV", "GET", "/v1/usage?group_by=model&format=csv");
  await call("the wallet", "GET", "/v1/wallet");
  await call("the limits", "GET", "/v1/limits");
  await useTool("MCP's usage", "get_usage");
  const refused = await submit("a job over the limit", { input: { prompt: "a kite", duration: 60 } });
  expect(refused.status).toBe(429);
  replies.set("the rate-limit header", refused.headers.get("RateLimit"));

  const spentUsd = sumUsd(events.map(({ cost_usd }) => cost_usd));
  const leftUsd = sumUsd([LIMIT_USD, -spentUsd]);
  const wholesale = new Set([
    ...PRICES,
    ...events.map(({ cost_usd }) => cost_usd),
    ...jobs.map(({ max_cost_usd }) => max_cost_usd),
    ...(await seller.usage({ group_by: ["model"] })).data.map(({ cost_usd }) => cost_usd),
    ...[spentUsd, leftUsd, toMicros(leftUsd), sumUsd([5, -spentUsd])],
  ]);
  // An image's hold is its list price, which is round enough to turn up as a measured time.
  for (const common of [0, 0.003]) wholesale.delete(common);
  const numbersIn = (text: string) => text.match(/(?<![\w.])\d+(\.\d+)?(e-\d+)?(?![\w.]\w)/g) ?? [];
  const leaks = [...replies].filter(([, text]) =>
    numbersIn(text).some((number) => wholesale.has(Number(number))),
  );
  return { count: replies.size, leaks: leaks.map(([name]) => name) };
}

test("the walk over every route finds wholesale figures for a customer with no prices of its own", async () => {
  const shop = await openShop(null);
  expect((await walk(shop, shop.customer.key, { hasWebhooks: true })).leaks).toEqual(
    expect.arrayContaining([
      ...["GET /v1/models", "GET /v1/models/{id}", "GET /v1/providers"],
      ...["a dry run", "a dry run above the ceiling", "a dry run with a high price"],
      ...["POST /v1/generations", "GET /v1/generations", "GET /v1/generations/{id}/events"],
      ...["POST /v1/generations/{id}/report", "a waiting job", "a cancelled job", "a job that nobody takes"],
      ...["a job's webhook", "a prediction's webhook", "a prediction", "a waiting prediction"],
      ...["models", "model", "price", "job", "wait", "cancelled job", "usage"].map((name) => `MCP's ${name}`),
      ...["POST /v1/chat/completions", "POST /v1/completions", "POST /v1/embeddings", "a streamed chat"],
      ...["POST /v1/responses", "a streamed response"],
      ...[
        "usage by month",
        "usage as CSV",
        "the wallet",
        "the limits",
        "a job over the limit",
        "the rate-limit header",
      ],
    ]),
  );
});

test.each(["key", "token"])("it finds none for a marked-up customer's %s", async (kind) => {
  const shop = await openShop({ markup_percent: 50 });
  const { json } = await market.http("POST", "/v1/tokens", {
    key: shop.seller.secrets.inference,
    json: { customer_id: "acme" },
  });
  const { count, leaks } = await walk(shop, kind === "key" ? shop.customer.key : json.token, {
    hasWebhooks: kind === "key",
  });
  expect(count).toBeGreaterThan(150);
  expect(leaks).toEqual([]);
});

test("a customer is shown its price wherever its organization is shown both amounts", async () => {
  const { seller, customer } = await openShop({ models: { [MODEL]: 0.048 } });
  const priced = async () =>
    (await customer.models()).data.map(({ id, pricing }) => [id, pricing.price_usd, pricing.lowest_ask_usd]);
  expect(await priced()).toEqual([[MODEL, 0.048, 0.048]]);
  await expect(customer.model(IMAGE)).rejects.toMatchObject({ code: "model_not_allowed" });
  const pricing = { markup_percent: 50, models: { [TEXT]: { input: 2, output: 6 } } };
  expect(await seller.master.updateAccount({ pricing })).toMatchObject({
    name: "Test organization",
    pricing,
  });
  expect(await priced()).toEqual(
    expect.arrayContaining([
      [MODEL, 0.048, 0.048],
      [IMAGE, 0.0045, 0.0045],
      [TEXT, pricing.models[TEXT], pricing.models[TEXT]],
    ]),
  );

  const request = { model: MODEL, input: SMALL };
  expect(await customer.generations.dryRun(request)).toMatchObject({
    max_cost_usd: 0.003,
    estimate: { cost_usd: 0.003 },
  });
  const amounts = { max_cost_usd: 0.001246, customer_max_cost_usd: 0.003 };
  expect(await seller.generations.dryRun({ ...request, customer_id: "acme" })).toMatchObject(amounts);
  const { id, usage } = await customer.generations.create({ ...request, wait: 60 });
  expect(usage).toEqual({ cost_usd: 0.003, quantity: 0.0625, unit: "second_720p" });
  expect(await seller.generations.get(id)).toMatchObject({
    ...amounts,
    usage: { cost_usd: 0.001107, customer_cost_usd: 0.003 },
  });

  const json = {
    model: TEXT,
    messages: MESSAGES,
    customer_id: "acme",
    stream: true,
    stream_options: { include_usage: true },
  };
  const { bytes } = await market.http("POST", "/v1/chat/completions", {
    key: seller.secrets.inference,
    json,
  });
  expect(String(bytes)).toContain('"cost_usd":0.000018,"customer_cost_usd":0.003012');
  await seller.generations.create({ ...request, wait: 60 });

  await eventually(async () => {
    const { data } = await seller.master.billingEvents();
    expect(data.map((event) => [event.cost_usd, event.customer_cost_usd])).toEqual([
      [0.001107, 0.003],
      [0.000018, 0.003012],
      [0.001107, undefined],
    ]);
  });
  const totals = {
    generations: 3,
    completed: 3,
    cost_usd: 0.002232,
    customer_cost_usd: 0.006012,
    margin_usd: 0.004887,
  };
  expect(await seller.usage({ group_by: ["month"], limit: 1 })).toMatchObject({ has_more: true, totals });
  expect((await customer.usage()).totals).toEqual({ generations: 2, completed: 2, cost_usd: 0.006012 });
  expect(await (await seller.usageCsv({ group_by: [], model: MODEL })).text()).toContain(
    '"cost_usd","customer_cost_usd","margin_usd"\r\n2,2,0.125,"second_720p",0.002214,0.003,0.001893',
  );

  const cli = capstan(["usage", "--by", "month"], {
    env: { CAPSTAN_URL: market.url, CAPSTAN_API_KEY: seller.secrets.inference },
  });
  await cli.prints(/^\d{4}-\d\d\t3\t3\t\$0.002232\t\$0.006012\t\$0.004887$/m);
});

test.each([
  [{}, "must have `markup_percent` or a price"],
  [{ markup_percent: -1 }, "markup_percent"],
  [{ markup_percent: 1.234 }, "at most 2 decimals"],
  [{ models: { [MODEL]: "free" } }, "must be a number"],
  [
    { models: Object.fromEntries(Array.from({ length: 101 }, (_, index) => [`m${index}`, 1])) },
    "at most 100",
  ],
])("bad prices are refused with their cause (%#)", async (pricing, cause) => {
  const master = market.client(market.ready.master_key);
  const refusal = { code: "invalid_input", message: expect.stringContaining(cause) };
  await expect(master.customers.upsert({ customer_id: "acme", pricing })).rejects.toMatchObject(refusal);
  await expect(master.updateAccount({ pricing })).rejects.toMatchObject(refusal);
});

import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { Capstan } from "./client.ts";
import { ProxyError } from "./http/proxy-error.ts";

const JOB = { model: "m", input: { prompt: "a kite" } };

/** Starts a fake gateway that answers each request with the next of `replies`. */
async function gateway(...replies) {
  const requests = [];
  const server = createServer((request, response) => replies[requests.push(request) - 1](response));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return {
    requests,
    client: new Capstan({ url: `http://127.0.0.1:${server.address().port}/v1/`, key: "key\n" }),
  };
}

const json = (status, body, headers?) => (response) =>
  response.writeHead(status, headers).end(JSON.stringify(body));
const hangUp = (response) => response.destroy();
const events = (status, then) => (response) =>
  response.write(`data: ${JSON.stringify({ status })}\n\n`, () => then(response));

test("a submit is retried under one idempotency key, through a lost connection and a proxy's error page", async () => {
  const { client, requests } = await gateway(
    hangUp,
    (response) => response.writeHead(502).end("<html>"),
    json(200, { id: "gen_1" }),
  );
  expect(await client.generations.create(JOB)).toEqual({ id: "gen_1" });
  const seen = requests.map(({ url, headers }) => [url, headers.authorization, headers["idempotency-key"]]);
  expect(seen).toEqual(Array(3).fill(["/v1/generations", "Bearer key", expect.stringMatching(/.{36}/)]));
  expect(new Set(seen.map(String)).size).toBe(1);
});

test.each([
  [402, "insufficient_quota", {}],
  [429, "queue_full", { "Retry-After": "30" }],
])("a %i %s is thrown at once, with its details", async (status, code, headers) => {
  const error = { code, message: "No.", param: "model" };
  const { client, requests } = await gateway(
    json(status, { error }, { ...headers, "X-Request-Id": "req_1" }),
  );
  await expect(client.generations.create(JOB)).rejects.toMatchObject({
    ...error,
    status,
    requestId: "req_1",
  });
  expect(requests).toHaveLength(1);
});

test("waiting connects again when the stream breaks", async () => {
  const { client } = await gateway(
    events("running", hangUp),
    events("completed", (response) => response.end()),
  );
  expect(await client.generations.wait("gen_1")).toEqual({ status: "completed" });
});

test("a download goes to the client's own gateway, without the key", async () => {
  const { client, requests } = await gateway((response) => response.end("bytes"));
  expect(
    await client.download("http://127.0.0.1:1/media/a.mp4?signature=s", (response) => response.text()),
  ).toBe("bytes");
  expect([requests[0].url, requests[0].headers.authorization]).toEqual([
    "/media/a.mp4?signature=s",
    undefined,
  ]);
});

test("a bad address or key is refused without quoting the key", () => {
  expect(() => new Capstan({ url: "localhost:8787" })).toThrow("must be a URL");
  expect(() => new Capstan({ key: "cap_\nsecret" })).toThrow(
    /^The key contains spaces or other stray characters\.$/,
  );
});

const html = (status, title) => (response) =>
  response
    .writeHead(status, { "Content-Type": "text/html", Server: "nginx" })
    .end(`<title>\n${title}\u001b</title>`);

test.each([
  [
    html(413, "Too Large"),
    "payload_too_large",
    /too large \(HTTP 413\)\. It calls itself nginx\. Its page says "Too Large"\. Raise/,
  ],
  [
    json(403, { error: { code: 403, message: "Denied" } }),
    "internal_error",
    /refused the request \(HTTP 403\)\. Check/,
  ],
  [html(401, "Unauthorized"), "internal_error", /asked for a sign-in of its own/],
  [(response) => response.writeHead(404).write("x".repeat(100_000)), "internal_error", /HTTP 404/],
])("a refusal that the gateway did not write is named as a proxy's", async (reply, code, message) => {
  const { client } = await gateway(reply);
  const error = await client.generations.create(JOB).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(ProxyError);
  expect(error).toMatchObject({ name: "CapstanError", code, message: expect.stringMatching(message) });
});

test("a web page is never taken for a reply or a file", async () => {
  const { client } = await gateway(html(200, "Sign in"));
  await expect(
    client.download(`${client.url}/media/a.mp4`, (response) => response.text(), { retries: 0 }),
  ).rejects.toThrow(/a web page came back .* "Sign in"/);
});

test("a full disk is not taken for a lost connection", async () => {
  const { client, requests } = await gateway((response) => response.end("bytes"));
  const full = Object.assign(new Error("no space left on device"), { code: "ENOSPC" });
  await expect(client.download(`${client.url}/media/a.mp4`, () => Promise.reject(full))).rejects.toBe(full);
  expect(requests).toHaveLength(1);
});

test("https to a gateway that speaks http suggests http", async () => {
  const { origin } = new URL((await gateway()).client.url);
  const client = new Capstan({ url: origin.replace("http:", "https:"), retries: 0 });
  await expect(client.models()).rejects.toThrow(`it does not speak HTTPS. Try ${origin}.`);
});

test("a missing route blames the address's path only if the gateway saw that path", async () => {
  const missing = (path) =>
    json(404, { error: { code: "not_found", message: `There is no route GET ${path}.` } });
  const { url } = (await gateway(missing("/keys/v1/models"), missing("/v1/models"))).client;
  const client = new Capstan({ url: `${url}/keys` });
  await expect(client.models()).rejects.toThrow(`Give the gateway's address as ${url}.`);
  await expect(client.models()).rejects.toThrow("There is no route GET /v1/models.");
});

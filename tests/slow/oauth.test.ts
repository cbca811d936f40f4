import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { backUp } from "../support/backups.ts";
import { OAuthApp } from "../support/buying/oauth.ts";
import { newUser, PASSWORD, User } from "../support/buying/users.ts";
import { MODEL, SMALL, steadyPort } from "../support/market.ts";
import { scratchFolder } from "../support/process.ts";
import { useMarket } from "../support/suite.ts";

const flags: string[] = [];
const market = useMarket({ flags });

let user: User;
let app: OAuthApp;

/** The app's own site, which publishes client ID metadata documents. */
const site = { url: "", requests: [] as string[] };
const server = createServer(({ url }, response) => {
  site.requests.push(url);
  const document = { client_id: site.url + url, client_name: "Kite cloud", redirect_uris: [app.redirectUri] };
  const changes = {
    "/other-id": { client_id: `${site.url}/client` },
    "/huge": { padding: "x".repeat(17_000) },
    "/secret": { token_endpoint_auth_method: "client_secret_basic" },
    "/no-redirects": { redirect_uris: [] },
  }[url];
  if (url === "/moved") response.writeHead(302, { Location: "/client" }).end();
  else response.end(JSON.stringify({ ...document, ...changes }));
});

beforeAll(async () => {
  [user, app] = [await newUser(market), await new OAuthApp(market).register()];
  const port = await steadyPort();
  await once(server.listen(port, "127.0.0.1"), "listening");
  site.url = `http://127.0.0.1:${port}`;
});
afterAll(() => server.close().closeAllConnections());

/** Creates an organization with a new member. Each test has its own, since one user's consents are throttled. */
async function team() {
  const [organization, member] = [await market.organization(), await newUser(market)];
  const { userId } = await member.join(organization, "member");
  const { id, master } = organization;
  const keys = async () => (await master.keys.list({ member_id: userId })).data;
  return { id, master, member, userId, keys };
}

const refusal = (error: string, text = "") => ({
  status: 400,
  error,
  error_description: expect.stringContaining(text),
});

async function expectEnded(tokens) {
  const { status, headers } = await app.callMcp(tokens);
  expect([status, headers.get("WWW-Authenticate")]).toEqual([401, expect.stringContaining("invalid_token")]);
  expect(await app.refresh(tokens)).toEqual(refusal("invalid_grant"));
}

test("a code needs its own client, redirect, verifier and resource, and works once", async () => {
  const { id, member, userId, keys } = await team();
  const { code, ...rest } = await app.allow(member, id, 2.5);
  expect(rest).toEqual({ state: "a state", iss: market.url });
  const other = await new OAuthApp(market).register("Another app");
  for (const [changes, expected] of [
    [{ code_verifier: "v".repeat(43) }, refusal("invalid_grant", "code_verifier")],
    [{ code_verifier: undefined }, refusal("invalid_request", "code_verifier")],
    [{ redirect_uri: `${app.redirectUri}/other` }, refusal("invalid_grant", "redirect_uri")],
    [{ client_id: other.id }, refusal("invalid_grant", "client_id")],
    [{ resource: `${market.url}/v1` }, refusal("invalid_target")],
    [{ code: code.slice(0, -4) }, refusal("invalid_grant", "code")],
    [{ grant_type: "client_credentials" }, refusal("unsupported_grant_type")],
  ] as const)
    expect(await app.exchange(code, changes)).toEqual(expected);
  expect(await keys()).toEqual([]);

  const tokens = await app.exchange(code);
  expect((await app.callMcp(tokens)).status).toBe(200);
  const policy = { limits: [{ metric: "usd", window: "month", max: 2.5 }] };
  expect(await keys()).toMatchObject([{ name: "Kite notes", role: "inference", member_id: userId, policy }]);

  expect(await app.exchange(code)).toEqual(refusal("invalid_grant", "already used"));
  await expectEnded(tokens);
  expect(await app.exchange(code)).toEqual(refusal("invalid_grant", "already used"));
  expect(await keys()).toEqual([]);
});

test("a faulty request gets no consent, and an answer goes only to a registered address", async () => {
  for (const [changes, error] of [
    [{ code_challenge: undefined }, "invalid_request"],
    [{ code_challenge_method: "plain" }, "invalid_request"],
    [{ code_challenge_method: undefined }, "invalid_request"],
    [{ response_type: "token" }, "unsupported_response_type"],
    [{ resource: "https://other.example/mcp" }, "invalid_target"],
  ] as const) {
    const { redirect_to, token } = await app.ask(user, changes);
    const answer = Object.fromEntries(new URL(redirect_to).searchParams);
    expect([token, answer]).toMatchObject([undefined, { error, state: "a state", iss: market.url }]);
  }
  const altered = { redirect_uri: "https://other.example/done" };
  await expect(app.ask(user, altered)).rejects.toThrow("not one that the app registered");
  await expect(app.ask(user, { client_id: "nobody" })).rejects.toThrow("neither a URL nor an id");
  await expect(app.ask(user, { client_id: undefined })).rejects.toThrow("`client_id` is required");
  expect((await user.fetch(app.authorizePath({ state: "s".repeat(5000) }))).status).toBe(400);

  // An id can be written by hand, so what registration refuses must be refused here too.
  const redirect_uris = ["javascript:alert(1)"];
  const client_id = `cap_client_${Buffer.from(JSON.stringify({ redirect_uris })).toString("base64url")}`;
  await expect(app.ask(user, { client_id, redirect_uri: undefined })).rejects.toThrow("must use https");
  for (const [json, error] of [
    [{ redirect_uris }, "invalid_redirect_uri"],
    [{ client_name: "No address" }, "invalid_client_metadata"],
  ])
    expect((await market.http("POST", "/oauth/register", { json })).json).toMatchObject({ error });
});

test("only the member who was asked can consent, from the gateway's own page and with a cap", async () => {
  const { id, member } = await team();
  const { token } = await app.ask(member);
  const json = { token, approve: true, cap: { usd: 5, window: "day" } } as const;
  const decide = (as: User, organization: string, changes = {}) =>
    as.client(organization).session.decideConsent({ ...json, ...changes });
  await expect(decide(user, id)).rejects.toThrow("another user");
  await expect(decide(member, (await market.organization()).id)).rejects.toThrow("not a member");
  await expect(decide(member, id, { cap: undefined })).rejects.toThrow("cap");
  const headers = { origin: "https://app.example", "Capstan-Organization": id };
  const init = { method: "POST", headers, body: JSON.stringify(json) };
  expect((await member.fetch("/v1/session/consent/decision", init)).status).toBe(403);
});

test("an app can publish its details, which are fetched only for a signed-in user and within bounds", async () => {
  const { id, member, keys } = await team();
  const published = Object.assign(new OAuthApp(market), { id: `${site.url}/client` });
  await expect(published.ask(new User(market))).rejects.toThrow("Sign in");
  expect(site.requests).toEqual([]);

  expect(await published.ask(member)).toMatchObject({
    client_name: "Kite cloud",
    client_host: new URL(site.url).host,
    destination: "https://app.example",
  });
  expect((await published.callMcp(await published.connect(member, id))).status).toBe(200);
  expect(await keys()).toMatchObject([{ name: "Kite cloud" }]);

  for (const [path, problem] of Object.entries({
    "/other-id": "differs from the one in its document",
    "/huge": "over 16 KiB",
    "/moved": "answered 302",
    "/secret": "is not `none`",
    "/no-redirects": "`redirect_uris`",
  }))
    await expect(published.ask(member, { client_id: site.url + path })).rejects.toThrow(problem);
});

test("tokens work only at /mcp, under the member's own limits", async () => {
  const { id, master, member, userId } = await team();
  const tokens = await app.connect(member, id);
  for (const path of ["/v1/account", "/v1/generations", "/replicate/v1/predictions"])
    expect((await market.http("GET", path, { key: tokens.access_token })).status).toBe(401);
  expect((await app.callMcp({ access_token: tokens.refresh_token })).status).toBe(401);

  await master.members.update(userId, { policy: { limits: [{ metric: "usd", window: "day", max: 0 }] } });
  const call = { name: "generate", arguments: { model: MODEL, input: SMALL, wait_seconds: 0 } };
  const { bytes } = await app.callMcp(tokens, "tools/call", call);
  expect(String(bytes)).toMatch(/usage_limit_exceeded.*member/);
});

test("a refresh token is its client's, is replaced on use, and ends the access if it comes back", async () => {
  const { id, member } = await team();
  const first = await app.connect(member, id);
  expect(await app.refresh(first, { client_id: "another" })).toEqual(refusal("invalid_grant", "client_id"));
  expect(await app.refresh(first, { resource: "https://other.example/mcp" })).toEqual(
    refusal("invalid_target"),
  );
  const third = await app.refresh(await app.refresh(first));
  expect((await app.callMcp(third)).status).toBe(200);
  expect(await app.refresh(first)).toEqual(refusal("invalid_grant"));
  await expectEnded(third);
});

test("the app can give up its access", async () => {
  const { id, member, keys } = await team();
  const tokens = await app.connect(member, id);
  for (const token of ["nonsense", tokens.refresh_token])
    expect((await app.post("/oauth/revoke", { token })).status).toBe(200);
  await expectEnded(tokens);
  expect(await keys()).toEqual([]);
});

test("a member lists and disconnects the apps that they connected, and no other key", async () => {
  const { id, master, member, userId } = await team();
  const [admin, elsewhere] = [await newUser(market), await market.organization()];
  await admin.join({ id, master }, "admin");
  await member.join(elsewhere, "member");
  const [mine, theirs] = [member.client(id).session, admin.client(id).session];
  const [kept, tokens] = [await app.connect(member, id), await app.connect(member, id, 2.5)];
  const adminTokens = await app.connect(admin, id);
  const held = await master.keys.create({ member_id: userId });
  const made = await admin.client(id).keys.create();
  await app.callMcp(tokens);

  const { data } = await mine.listApps();
  const cap = (max: number) => [{ metric: "usd", window: "month", max, used: 0 }];
  expect(data).toMatchObject([
    { name: "Kite notes", status: "active", limits: cap(2.5), last_used_at: expect.any(String) },
    { limits: cap(5), last_used_at: null },
  ]);
  const { next_cursor: cursor } = await mine.listApps({ limit: 1 });
  expect((await mine.listApps({ cursor })).data).toEqual([data[1]]);
  const adminApps = (await theirs.listApps()).data;
  expect(adminApps).toHaveLength(1);
  expect((await member.client(elsewhere.id).session.listApps()).data).toEqual([]);

  for (const [session, keyId] of [
    [mine, adminApps[0].id],
    [mine, held.id],
    [mine, "key_unknown"],
    [theirs, data[0].id],
    [theirs, made.id],
    [member.client(elsewhere.id).session, data[0].id],
  ] as const)
    await expect(session.disconnectApp(keyId)).rejects.toMatchObject({ code: "not_found" });
  await expect(user.client(id).session.listApps()).rejects.toThrow("not a member");
  await expect(user.client(id).session.disconnectApp(data[0].id)).rejects.toThrow("not a member");

  expect(await mine.disconnectApp(data[0].id)).toMatchObject({ id: data[0].id, deleted: true });
  await expectEnded(tokens);
  expect((await mine.listApps()).data).toEqual([data[1]]);
  for (const each of [kept, adminTokens]) expect((await app.callMcp(each)).status).toBe(200);
});

test.each(["removing", "erasing"])("%s the member ends their tokens and codes", async (action) => {
  const { id, master, member, userId, keys } = await team();
  const tokens = await app.connect(member, id);
  const [[key], { code }] = [await keys(), await app.allow(member, id)];
  await (action === "removing" ? master.members.remove(userId) : market.operator.users.erase(userId));
  await expectEnded(tokens);
  expect(await app.exchange(code)).toEqual(refusal("invalid_grant", "no longer"));
  if (action === "removing") return;
  expect(JSON.stringify([await master.keys.get(key.id), await master.audit()])).not.toContain("Kite notes");
});

test("no code or token is in the gateway's output", () => {
  const output = market.server.stdout + market.server.stderr;
  expect(app.secrets.length).toBeGreaterThan(10);
  expect(app.secrets.filter((secret) => output.includes(secret.slice(-20)))).toEqual([]);
});

test("an app stays connected through a restore with new secrets, and connects behind --public-url", async () => {
  const { id, member } = await team();
  const early = await app.connect(member, id);
  const backup = await backUp(market);
  const tokens = await app.refresh(await app.refresh(early));

  const old = JSON.parse(readFileSync(backup.secrets, "utf8"));
  const rotated = {
    keySecret: "k".repeat(64),
    previousKeySecret: old.keySecret,
    tokenSecret: "t".repeat(64),
  };
  const secrets = join(scratchFolder(), "credentials.json");
  writeFileSync(secrets, JSON.stringify({ ...old, ...rotated }));
  const origin = "https://team.example";
  flags.push("--public-url", origin);
  await market.server.crash();
  await market.restore({ ...backup, secrets });
  expect(JSON.parse(readFileSync(join(market.folder, "credentials.json"), "utf8"))).toMatchObject(rotated);
  market.operator = market.client(old.operatorKey).operator;

  const moved = await new OAuthApp(market, origin).register();
  expect((await moved.callMcp(tokens)).status).toBe(200);
  expect((await moved.callMcp(await moved.refresh(tokens))).status).toBe(200);

  const path = "/.well-known/oauth-protected-resource/mcp";
  const read = async (address: string) => (await market.http("GET", address)).json;
  expect((await moved.callMcp({})).headers.get("WWW-Authenticate")).toBe(
    `Bearer resource_metadata="${origin}${path}"`,
  );
  expect(await read(path)).toMatchObject({ resource: `${origin}/mcp`, authorization_servers: [origin] });
  expect(await read("/.well-known/oauth-authorization-server")).toMatchObject({
    issuer: origin,
    token_endpoint: `${origin}/oauth/token`,
  });

  const visitor = new User(market, (url, init) =>
    fetch(url, { ...init, headers: { ...init.headers, origin } }),
  );
  await visitor.session.signIn({ email: member.email, password: PASSWORD });
  const { code, iss } = await moved.allow(visitor, id);
  expect([iss, (await moved.callMcp(await moved.exchange(code))).status]).toEqual([origin, 200]);

  const fetched = site.requests.length;
  await expect(moved.ask(visitor, { client_id: `${site.url}/client` })).rejects.toThrow("must use https");
  expect(site.requests).toHaveLength(fetched);
});

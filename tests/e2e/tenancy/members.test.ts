import { expect, test } from "vitest";
import { demoUser, newUser, PASSWORD, User } from "../../support/buying/users.ts";
import { jobFor, NOBODY } from "../../support/market.ts";
import { eventually, useSharedMarket } from "../../support/suite.ts";

const market = useSharedMarket();

const refusal = (call: Promise<unknown>) =>
  call.then(
    () => "allowed",
    ({ status }) => status,
  );
const tryKey = (key: string) => refusal(market.client(key).models());
const readToken = ({ url }) => new URL(url).searchParams.get("token");

async function team() {
  const [founder, second] = await Promise.all([newUser(market), newUser(market)]);
  const { id } = await founder.session.createOrganization("Team");
  const owner = founder.client(id);
  return { id, founder, owner, second, admin: await second.join({ master: owner }, "admin") };
}

test("a new organization has no credit, and its founder owns it and can rename it", async () => {
  const { id, founder, owner } = await team();
  expect(await owner.account()).toMatchObject({ id, balance_usd: 0 });
  await owner.updateAccount({ name: "Renamed" });
  expect((await founder.session.get()).organizations).toEqual([{ id, name: "Renamed", role: "owner" }]);
  await eventually(async () =>
    expect((await market.operator.listOrganizations()).data[0].name).toBe("Renamed"),
  );
});

test("a cookie opens a route to exactly the members that the route's keys stand for", async () => {
  const { id, owner, founder } = await team();
  const [member, stranger] = [await newUser(market), await newUser(market)];
  await member.join({ master: owner }, "member");
  const { paths } = (await market.http("GET", "/openapi.json")).json;
  let checked = 0;
  for (const [path, methods] of Object.entries(paths)) {
    for (const [method, { description, security, requestBody }] of Object.entries(methods)) {
      const kinds = /Keys: (.*)/.exec(description)?.[1];
      if (!kinds && !security[0]?.operator) continue;
      const body =
        method === "get"
          ? undefined
          : JSON.stringify(requestBody?.content["application/json"]?.example ?? {});
      const as = async (user, headers = {}) =>
        (
          await user.fetch(path.replace(/\{\w+\}/g, "x"), {
            method: method.toUpperCase(),
            body,
            headers: { "Capstan-Organization": id, ...headers },
          })
        ).status;
      const name = `${method} ${path}`;
      // These routes are for agents and MCP clients, and take no cookie.
      if (kinds === "`provider`." || path === "/mcp") {
        expect(await as(founder), name).toBe(401);
        continue;
      }
      expect(await as(stranger), name).toBe(403);
      expect((await as(member)) === 403, name).toBe(!kinds || kinds === "`master`.");
      if (method !== "get")
        expect(await as(founder, { origin: "https://elsewhere.example" }), name).toBe(403);
      checked++;
    }
  }
  expect(checked).toBeGreaterThan(80);
  expect(await refusal(founder.client("org_00000000000000000000").account())).toBe(403);
});

test("a removed member loses access, invitations and every key that they could know, at once", async () => {
  const { owner, admin, second } = await team();
  const master = await admin.keys.create({ role: "master" });
  const [shared, kept] = [await owner.keys.create(), await owner.keys.create()];
  const lost = [
    master,
    await admin.keys.create({ member_id: "someone else" }),
    await market.client(master.key).keys.create({ role: "provider" }),
    await owner.keys.create({ member_id: admin.userId }),
    await admin.keys.rotate(shared.id),
  ];
  const customer = await admin.customers.createKey(
    (await admin.customers.upsert({ customer_id: "acme" })).id,
  );
  const invitation = await admin.members.invite({ email: "friend@example.com", role: "admin" });

  await owner.members.remove(admin.userId);
  expect(await Promise.all(lost.map(({ key }) => tryKey(key)))).toEqual(lost.map(() => 401));
  expect([await tryKey(kept.key), await tryKey(customer.key)]).toEqual(["allowed", "allowed"]);
  expect([
    await refusal(admin.account()),
    await refusal(second.session.invitation(readToken(invitation))),
  ]).toEqual([403, 404]);
  expect((await second.session.get()).organizations).toEqual([]);
});

test("a demoted admin keeps only inference keys", async () => {
  const { owner, admin } = await team();
  const keys = [await admin.keys.create({ role: "master" }), await admin.keys.create()];
  await owner.members.update(admin.userId, { role: "member" });
  expect(await Promise.all(keys.map(({ key }) => tryKey(key)))).toEqual([401, "allowed"]);
});

test("an admin has no way to an owner's rights, and the last owner cannot go", async () => {
  const { founder, owner, admin } = await team();
  const ownerId = (await founder.session.get()).user.id;
  const ownersKey = await owner.keys.create({ role: "master" });
  for (const client of [admin, market.client((await admin.keys.create({ role: "master" })).key)]) {
    const tries = [
      client.members.update(admin.userId, { role: "owner" }),
      client.members.remove(ownerId),
      client.members.invite({ email: "friend@example.com", role: "owner" }),
      client.keys.create({ role: "master", member_id: ownerId }),
      client.keys.rotate(ownersKey.id),
    ];
    expect(await Promise.all(tries.map(refusal))).toEqual(tries.map(() => 403));
  }
  expect([
    await refusal(owner.session.leave()),
    await refusal(owner.members.update(ownerId, { role: "admin" })),
  ]).toEqual([409, 409]);
  await owner.members.update(admin.userId, { role: "owner" });
  await owner.session.leave();
  expect(await tryKey(ownersKey.key)).toBe(401);
});

test("an invitation works once, for its own address only, and cannot be forged", async () => {
  const { owner } = await team();
  const [invited, other] = [await newUser(market), await newUser(market)];
  const invitation = await owner.members.invite({ email: invited.email.toUpperCase() });
  const token = readToken(invitation);
  expect(invitation.mailed).toBe(false);
  expect([
    await refusal(other.session.join(token)),
    await refusal(invited.session.join(`${token.slice(0, -1)}u`)),
  ]).toEqual([403, 404]);
  expect(await invited.session.join(token)).toMatchObject({ role: "member" });
  await owner.members.remove((await invited.session.get()).user.id);
  expect(await refusal(invited.session.join(token))).toBe(404);
});

test("a member's jobs are under the organization's policy, and their member key is not listed as a key", async () => {
  const organization = await market.organization();
  const member = await (await newUser(market)).join(organization, "member");
  await organization.master.replacePolicy({ limits: [{ metric: "requests", window: "lifetime", max: 1 }] });
  const { id, key_id } = await member.generations.create(jobFor(NOBODY));
  await member.generations.cancel(id);
  expect(await refusal(member.generations.create(jobFor(NOBODY)))).toBe(429);
  expect((await organization.master.members.list()).data).toMatchObject([{ key_id }]);
  expect(await refusal(organization.master.keys.rotate(key_id))).toBe(404);
  expect((await organization.master.keys.list()).data).toHaveLength(3);
});

test("sign-in sets a guarded cookie, is limited by address, and ends at sign-out", async () => {
  const user = await newUser(market);
  const signIn = (password, headers = {}) =>
    user.fetch("/api/auth/sign-in/email", {
      method: "POST",
      body: JSON.stringify({ email: user.email, password }),
      headers: { "Content-Type": "application/json", ...headers },
    });
  expect((await signIn(PASSWORD, { origin: "https://elsewhere.example" })).status).toBe(403);
  expect((await signIn(PASSWORD)).headers.get("Set-Cookie")).toMatch(/HttpOnly; SameSite=Lax/);

  const thief = new User(market);
  for (const [name, cookie] of user.cookies) thief.cookies.set(name, cookie);
  expect((await thief.session.get()).user).toMatchObject({ email: user.email });
  await user.session.signOut();
  expect((await thief.session.get()).user).toBeNull();

  const statuses = [];
  while (statuses.length < 10) statuses.push((await signIn("not the password")).status);
  expect(statuses).toEqual([...Array(9).fill(401), 429]);
  await thief.session.signIn({ email: user.email, password: PASSWORD });
});

test.each([
  [{ password: "short" }, "at least 10 characters"],
  [{ name: "two\nlines" }, "one line"],
  [{ email: "demo@capstan.example" }, "already has an account"],
])("sign-up with %j names the cause", async (changes, message) => {
  const user = new User(market);
  await expect(
    user.session.signUp({ name: "A", email: user.email, password: PASSWORD, ...changes }),
  ).rejects.toThrow(message);
});

test("only the operator's key or the printed link makes a session the operator's", async () => {
  const user = await newUser(market);
  const body = JSON.stringify({ operatorProof: "x" });
  expect((await user.fetch("/api/auth/update-session", { method: "POST", body })).status).toBe(404);
  expect((await user.fetch("/api/auth/demo?token=guess")).status).toBe(401);
  expect(await refusal(user.session.becomeOperator(market.ready.master_key))).toBe(403);
  await user.session.becomeOperator(market.ready.operator_key);
  expect(await refusal(user.client().operator.revenue())).toBe("allowed");
  await user.session.signIn({ email: user.email, password: PASSWORD });
  expect(await refusal(user.client().operator.revenue())).toBe(403);
  expect(await (await demoUser(market)).session.get()).toMatchObject({
    operator: true,
    organizations: [{ name: "Demo buyer" }, { name: "Demo provider" }],
  });
});

test("a device gets its keys only once approved, within its approver's role", async () => {
  const { owner, admin } = await team();
  const { devices } = market.client();
  const [approved, denied] = [await devices.start("laptop"), await devices.start("stranger")];
  expect(
    (await market.http("POST", "/v1/device/keys", { json: { device_code: approved.device_code } })).json,
  ).toEqual({ status: "pending" });
  await owner.members.update(admin.userId, { role: "member" });
  expect(await refusal(admin.devices.decide(approved.user_code, { approve: true, manage: true }))).toBe(403);
  await admin.devices.decide(approved.user_code.toLowerCase().replace("-", " "), { approve: true });
  await admin.devices.decide(denied.user_code, { approve: false });
  await owner.devices.decide(denied.user_code, { approve: true });

  const keys = await devices.wait(approved);
  expect([await devices.wait(approved), keys.master_key, await tryKey(keys.api_key)]).toEqual([
    keys,
    null,
    "allowed",
  ]);
  expect([await devices.wait(denied), await devices.wait({ device_code: "guess" })]).toEqual([
    { status: "denied" },
    { status: "expired" },
  ]);
  await owner.members.remove(admin.userId);
  expect(await tryKey(keys.api_key)).toBe(401);
});

test("a member's policy binds their session and their login's key, and they cannot lift it", async () => {
  const { owner, admin } = await team();
  const { devices } = market.client();
  const code = await devices.start("laptop");
  await admin.devices.decide(code.user_code, { approve: true, manage: true });
  const login = await devices.wait(code);
  const policy = { limits: [{ metric: "requests", window: "lifetime", max: 1 }] };
  expect(await owner.members.update(admin.userId, { policy })).toMatchObject({ role: "admin", policy });

  const free = jobFor([], { routing: { own_gpus: "only" } });
  await admin.generations.cancel((await admin.generations.create(free)).id);
  for (const client of [admin, market.client(login.api_key)])
    await expect(client.generations.create(free)).rejects.toMatchObject({ limit: { owner: "member" } });
  for (const client of [admin, market.client(login.master_key)])
    expect(await refusal(client.members.update(admin.userId, { policy: {} }))).toBe(403);
  expect((await owner.members.list()).data).toMatchObject([{ limits: [] }, { limits: [{ used: 1 }] }]);
});

test("a key's descendants go with its maker, and with the key itself only when that is asked", async () => {
  const { owner, admin } = await team();
  const makeChild = ({ key }) => market.client(key).keys.create({ role: "master" });
  const first = await admin.keys.create({
    role: "master",
    member_id: (await (await newUser(market)).join({ master: owner }, "admin")).userId,
  });
  const second = await makeChild(first);
  const third = await makeChild(second);
  const fourth = await makeChild(third);
  await owner.keys.revoke(second.id);
  expect(await tryKey(third.key)).toBe("allowed");
  await owner.keys.revoke(second.id, { descendants: true });
  const sibling = await makeChild(first);
  expect([await tryKey(fourth.key), await tryKey(sibling.key)]).toEqual([401, "allowed"]);
  await owner.members.remove(admin.userId);
  expect(await tryKey(sibling.key)).toBe(401);
});

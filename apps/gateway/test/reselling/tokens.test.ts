import { beforeEach, describe, expect, test } from "vitest";
import { nameCustomer, packCredential } from "../../src/account/access/credential.ts";
import { memberCredential } from "../../src/account/access/member-store.ts";
import { newId } from "../../src/platform/ids.ts";
import { act, DAY, HOUR, MODEL, SECOND, times, World } from "../world.ts";

let world: World;
let shop: ReturnType<World["organization"]>;
const api = () => shop.api();

/** A job costs the shop $0.10, and each customer $0.15. */
beforeEach(() => {
  world = new World();
  shop = world.organization(100_000_000);
  for (const id of ["acme", "globex"]) addCustomer(id);
});

const addCustomer = (customer_id: string, changes = {}) =>
  api().upsertCustomer(
    shop.key,
    { customer_id, pricing: { markup_percent: 50 }, ...changes },
    act().idempotency,
  );
const newSecret = () => ({ secret: { hash: newId("key"), hint: "" }, nonce: "", ...act() });
const spend = (max: number) => ({ limits: [{ metric: "usd", window: "lifetime", max }] });
const used = (as: string) =>
  Object.fromEntries(
    api()
      .allowance(as)
      .map(({ owner, used }) => [owner, used]),
  );
const refusal = (code: string, text = "") =>
  expect.objectContaining({ code, message: expect.stringContaining(text) });

function createKey(request = {}) {
  const secret = newSecret();
  return { id: api().createKey(shop.key, request, secret).key.id, hash: secret.secret.hash };
}

/** Returns the credential that the Worker passes for a new token. */
function createToken({ hash: maker = shop.key, customer = "acme", policy = {} } = {}) {
  const { customer: owner, expiresMs, hash } = api().approveToken(maker, customer, HOUR);
  return packCredential({ hash, token: { id: newId("tok"), customerId: owner.id, expiresMs, policy } });
}

function addMember(id: string) {
  const email = `${id}@example.com`;
  api().join(api().invite(shop.key, { email, role: "member" }, act().idempotency).id, {
    id,
    name: id,
    email,
  });
}

function tryToSubmit(as: string) {
  try {
    return shop.submit({ as });
  } catch (error) {
    expect(error).toEqual(refusal("usage_limit_exceeded"));
    return undefined;
  }
}

const countRows = () =>
  Object.fromEntries(
    shop.db
      .all("SELECT name FROM sqlite_master WHERE type = 'table'")
      .map(({ name }) => [name, shop.db.first(`SELECT count(*) AS count FROM ${name}`).count]),
  );

describe("an inference key that names a customer", () => {
  test("counts the customer's price against the customer, and the cost against the key and its member", async () => {
    addMember("bea");
    api().updateMember(shop.key, "bea", { policy: spend(0.25) });
    addCustomer("acme", { policy: spend(0.15) });
    const { hash } = createKey({ member_id: "bea", policy: spend(1) });
    const [acme, globex] = [nameCustomer(hash, "acme"), nameCustomer(hash, "globex")];

    shop.submit({ as: acme });
    (await world.take(world.organization())).settle();
    expect(used(acme)).toEqual({ customer: 0.15, member: 0.1, key: 0.1 });
    expect(() => shop.submit({ as: acme })).toThrow("The customer's limit");
    shop.submit({ as: globex });
    expect(() => shop.submit({ as: globex })).toThrow("The member's limit");
  });

  test("is refused for an unknown or paused customer, and nothing is held", () => {
    api().updateCustomer(shop.key, "acme", { paused: true });
    const submitFor = (id: string) => () => shop.submit({ as: nameCustomer(shop.key, id) });
    expect(submitFor("acme")).toThrow(refusal("forbidden", "acme is paused"));
    expect(submitFor("initech")).toThrow(refusal("not_found", "no customer initech"));
    expect(shop.balances()).toMatchObject({ available: 100_000_000, held: 0 });
  });

  test("means the customer with that customer_id, even if it is another customer's id", () => {
    const { id } = api().getCustomer(shop.key, "acme");
    addCustomer(id);
    expect(shop.job(shop.submit({ as: nameCustomer(shop.key, id) })).customer.externalId).toBe(id);
  });
});

describe("a token", () => {
  test("spends exactly its limit at the customer's price, and gets back what a cancelled job held", async () => {
    const token = createToken({ policy: spend(0.45) });
    const admitted = times(20, () => tryToSubmit(token)).filter(Boolean);
    expect([admitted.length, used(token)]).toEqual([3, { token: 0.45 }]);
    expect(tryToSubmit(createToken({ policy: spend(0.149999) }))).toBeUndefined();

    (await world.take(world.organization())).settle();
    api().cancelJob(token, admitted[2]);
    expect(used(token)).toEqual({ token: 0.3 });
    expect(times(2, () => tryToSubmit(token)).filter(Boolean)).toHaveLength(1);
  });

  test("is refused in plain words, at the customer's price", () => {
    addCustomer("capped", { policy: spend(0.2) });
    const token = createToken({ customer: "capped" });
    shop.submit({ as: token });
    expect(() => shop.submit({ as: token })).toThrow(
      "The customer's limit on total spending is reached: $0.15 of $0.20 is used, and this job needs $0.15.",
    );
  });

  test("has no more than its key's policy allows now, and is not shown that key's figures", () => {
    const { id, hash } = createKey({ policy: spend(0.1) });
    const token = createToken({ hash, policy: { models: ["*"], ...spend(5) } });
    shop.submit({ as: token });
    expect(used(token)).toEqual({ token: 0.15 });
    expect(() => shop.submit({ as: token })).toThrow("The key's limit on total spending is reached. ");
    api().updateKey(shop.key, id, { policy: { deny_models: [MODEL.id] } });
    expect(() => shop.submit({ as: token })).toThrow(refusal("model_not_allowed", "key's policy"));
  });

  test.each([
    ["its key is revoked", "made this token was revoked", (id) => api().revokeKey(shop.key, id)],
    [
      "its key is rotated",
      "made this token was rotated",
      (id) => api().rotateKey(shop.key, id, 0, newSecret()),
    ],
    [
      "its key is paused",
      "made this token is paused",
      (id) => api().updateKey(shop.key, id, { paused: true }),
    ],
    ["its key's member is removed", "made this token was revoked", () => api().removeMember(shop.key, "bea")],
    [
      "its customer is paused",
      "customer is paused",
      () => api().updateCustomer(shop.key, "acme", { paused: true }),
    ],
    ["its hour is over", "token has expired", () => world.clock.advance(HOUR)],
    [
      "its key expires",
      "made this token has expired",
      (id) => {
        api().updateKey(shop.key, id, { expires_at: new Date(world.clock.nowMs() + SECOND).toISOString() });
        return world.clock.advance(SECOND);
      },
    ],
    [
      "its customer is deleted, though another takes its ids",
      "customer was deleted",
      () => ["acme", api().deleteCustomer(shop.key, "acme")].map((id) => addCustomer(id)),
    ],
  ])("stops working when %s", async (_, message, change) => {
    addMember("bea");
    const { id, hash } = createKey({ member_id: "bea" });
    const token = createToken({ hash });
    const job = shop.submit({ as: token });
    await change(id);
    expect(() => shop.submit({ as: token })).toThrow(message);
    expect(() => api().getJob(token, job)).toThrow(message);
  });

  test("is given no longer than the secret that makes it has left", () => {
    const { id, hash } = createKey();
    api().rotateKey(shop.key, id, 60, newSecret());
    expect(api().approveToken(hash, "acme", HOUR).expiresMs).toBe(world.clock.nowMs() + 60 * SECOND);
  });

  test("that a signed-in member made ends with their membership, even if they join again", () => {
    addMember("bea");
    const token = createToken({ hash: memberCredential("bea", "member") });
    shop.submit({ as: token });
    api().removeMember(shop.key, "bea");
    addMember("bea");
    expect(() => shop.submit({ as: token })).toThrow("made this token was revoked");
  });

  test("cannot be made by a token or a customer's key", () => {
    for (const maker of [createToken(), shop.customerKey("acme")])
      expect(() => api().approveToken(maker, "acme", HOUR)).toThrow(refusal("forbidden", "inference keys"));
  });

  test("stores nothing until it is used, and leaves no counter once it has expired", async () => {
    shop.submit({ as: nameCustomer(shop.key, "acme"), startWithinMs: SECOND });
    await world.clock.advance(2 * SECOND);
    const before = countRows();
    const tokens = times(100, () => createToken({ policy: spend(1) }));
    for (const token of tokens) api().listJobs(token, { limit: 1 });
    expect(countRows()).toEqual(before);

    // These jobs end after their tokens have expired.
    for (const token of tokens.slice(0, 5)) shop.submit({ as: token, startWithinMs: 2 * HOUR });
    expect(countRows().meters).toBe(before.meters + 5);
    await world.clock.advance(DAY);
    expect(countRows()).toMatchObject({ meters: before.meters, metered_tokens: 0 });
    expect(shop.balances().held).toBe(0);
  });
});

import { beforeEach, describe, expect, test } from "vitest";
import { act, DAY, World } from "../../../test/world.ts";
import { newId } from "../../platform/ids.ts";
import { memberCredential } from "./member-store.ts";

let world: World;
let team: ReturnType<World["organization"]>;
const api = () => team.api();
const [olga, adam, bea] = ["olga", "adam", "bea"].map((id) => memberCredential(id, "member"));

beforeEach(() => {
  world = new World();
  team = world.organization(1e9);
  for (const [id, role] of Object.entries({ olga: "owner", adam: "admin", bea: "admin" })) {
    const email = `${id}@example.com`;
    api().join(api().invite(team.key, { email, role }, act().idempotency).id, { id, name: id, email });
  }
});

const newSecret = () => ({ secret: { hash: newId("key"), hint: "" }, nonce: "", ...act() });
const idOf = (hash: string) => api().identify(hash).keyId;

/** Each of these returns the hash of a new secret, which stands for the secret itself here. */
function create(as: string, request = {}) {
  const secret = newSecret();
  api().createKey(as, { role: "master", ...request }, secret);
  return secret.secret.hash;
}

function rotate(as: string, hash: string, overlapSeconds = 0) {
  const secret = newSecret();
  api().rotateKey(as, idOf(hash), overlapSeconds, secret);
  return secret.secret.hash;
}

function createForCustomer(as: string) {
  const secret = newSecret();
  api().upsertCustomer(as, { customer_id: "acme" }, act().idempotency);
  api().createCustomerKey(as, "acme", {}, secret);
  return secret.secret.hash;
}

function works(hash: string) {
  try {
    return Boolean(idOf(hash));
  } catch (error) {
    expect(error.code).toBe("unauthenticated");
    return false;
  }
}

const invite = (as: string, role = "admin") =>
  api().invite(as, { email: "friend@example.com", role }, act().idempotency);

describe("descent", () => {
  test("removal reaches what a member's keys made or rotated, whoever holds them", () => {
    const first = create(adam, { member_id: "bea" });
    const second = create(first);
    const lost = [
      first,
      second,
      create(second, { role: "provider" }),
      rotate(second, create(olga, { role: "inference" })),
    ];
    const kept = [create(bea), createForCustomer(second)];
    invite(second);
    expect(api().getKey(olga, idOf(second))).toMatchObject({
      parent_id: idOf(first),
      maker_ids: ["bea", "adam"],
    });

    api().removeMember(olga, "adam");
    expect([lost.filter(works), kept.filter(works), api().listInvitations(olga)]).toEqual([[], kept, []]);
  });

  test("demotion reaches the master and provider keys among those", () => {
    const first = create(adam, { member_id: "bea" });
    const keys = ["master", "provider", "inference"].map((role) => create(first, { role }));
    api().changeRole(olga, "adam", "member");
    expect(keys.map(works)).toEqual([false, false, true]);
  });

  test("keys that rotate themselves or each other do not shed their maker", () => {
    const [first, other] = [create(adam, { member_id: "bea" }), create(adam, { member_id: "bea" })];
    const child = create(first);
    const keys = [child, rotate(child, first), rotate(other, other)];
    api().removeMember(olga, "adam");
    expect(keys.filter(works)).toEqual([]);
  });

  test("someone else's rotation saves a key, but not its old secret or what that made", () => {
    const old = create(adam, { member_id: "a service" });
    const before = create(old, { member_id: "bea" });
    const fresh = rotate(olga, old, 3600);
    const keys = [fresh, create(fresh), old, before, create(old, { member_id: "bea" })];
    expect(() => invite(old, "owner")).toThrow("Only an owner");
    api().removeMember(olga, "adam");
    expect(keys.map(works)).toEqual([true, true, false, false, false]);
  });

  test("a key acts with the lower of its holder's and its makers' roles", () => {
    const [adams, olgas] = [create(adam, { member_id: "bea" }), create(olga, { member_id: "bea" })];
    const child = create(adams);
    expect(() => invite(olgas, "owner")).toThrow("Only an owner");
    api().changeRole(olga, "bea", "owner");
    for (const key of [adams, child]) expect(() => invite(key, "owner")).toThrow("Only an owner");
    expect(invite(olgas, "owner").role).toBe("owner");
  });

  test("revoking a key spares its descendants, unless asked, and then spares only the caller's", () => {
    const leaked = create(team.key);
    const [middle, replacement] = [create(leaked), create(leaked)];
    const lost = [leaked, create(middle), createForCustomer(middle), createForCustomer(leaked)];
    const kept = [replacement, create(replacement), createForCustomer(replacement), create(team.key)];
    api().revokeKey(olga, idOf(middle));
    expect(lost.filter(works)).toEqual(lost);
    api().revokeKeyAndDescendants(replacement, idOf(leaked));
    expect([lost.filter(works), kept.filter(works)]).toEqual([[], kept]);
  });

  describe("of an earlier release's keys", () => {
    async function setUp() {
      const first = create(adam, { member_id: "bea" });
      const keys = [first, create(first), rotate(first, create(olga, { role: "inference" })), create(bea)];
      const saved = rotate(olga, create(first, { member_id: "a service" }));
      await world.clock.advance();
      team.db.run(
        "UPDATE keys SET key = json_remove(key, '$.makerIds', '$.parentId', '$.previous.makerIds')",
      );
      return [...keys, saved];
    }

    test("falls back on who was shown each secret", async () => {
      const keys = await setUp();
      api().removeMember(olga, "adam");
      expect(keys.map(works)).toEqual([false, true, true, true, true]);
    });

    test("is recovered from the audit log, for keys made since then too", async () => {
      const keys = await setUp();
      keys.push(create(keys[1]));
      await world.clock.advance();
      expect(api().hasUntracedKeys(olga)).toBe(true);
      api().traceKeys(
        olga,
        world.audit.filter(({ action }) => /^key\.(created|rotated)$/.test(action)),
      );
      expect(api().hasUntracedKeys(olga)).toBe(false);
      api().removeMember(olga, "adam");
      expect(keys.map(works)).toEqual([false, false, false, true, true, false]);
    });
  });
});

describe("a member's policy", () => {
  const setPolicy = (as: string, policy, id = "bea") => api().updateMember(as, id, { policy });
  const usd = (max: number) => ({ limits: [{ metric: "usd", window: "day", max }] });

  test("counts their session and all their keys together, with what they used before it was set", async () => {
    const [old, given] = [
      create(bea, { role: "inference" }),
      create(olga, { role: "inference", member_id: "bea" }),
    ];
    team.submit({ as: given });
    await world.clock.advance(DAY);
    const early = [old, bea].map((as) => team.submit({ as }));
    api().revokeKey(olga, idOf(old));
    expect(setPolicy(olga, usd(0.4)).limits).toMatchObject([{ owner: "member", used: 0.2 }]);

    const later = create(bea, { role: "inference" });
    for (const as of [given, later]) team.submit({ as });
    for (const as of [bea, given, later])
      expect(() => team.submit({ as })).toThrow("The member's limit on spending per");
    team.submit({ as: adam });
    for (const id of early) api().cancelJob(olga, id);
    expect(api().allowance(bea)).toMatchObject([{ used: 0.2 }]);
  });

  test("restricts models, and stops binding once it is emptied", () => {
    setPolicy(olga, { deny_models: ["*"] });
    expect(() => team.submit({ as: bea })).toThrow("The member's policy does not allow");
    setPolicy(olga, { limits: [] });
    team.submit({ as: bea });
    team.submit({ as: create(bea, { role: "inference" }) });
    invite(bea);
    expect(setPolicy(olga, usd(1)).limits).toMatchObject([{ used: 0.2 }]);
  });

  test("cannot be lifted or got around by that member, or by a key that they hold or made", () => {
    const keys = [bea, create(olga, { member_id: "bea" }), create(create(bea, { member_id: "adam" }))];
    const others = create(olga, { role: "inference" });
    setPolicy(olga, usd(0));
    for (const as of keys) {
      expect(() => setPolicy(as, {})).toThrow("cannot change their own policy");
      for (const attempt of [
        () => create(as, { role: "inference", member_id: "nobody" }),
        () => create(as, { member_id: "adam" }),
        () => createForCustomer(as),
        () => rotate(as, others),
        () => invite(as),
      ])
        expect(attempt).toThrow("bea has a policy");
    }
    expect(works(create(bea, { role: "provider", member_id: "a rig" }))).toBe(true);
    expect(api().changeRole(bea, "bea", "member").policy).toEqual(usd(0));
    expect(setPolicy(adam, {}).policy).toEqual({});
  });

  test("is an owner's to set for an owner, and only the sole owner's for themselves", () => {
    expect(() => setPolicy(adam, usd(1), "olga")).toThrow("Only an owner");
    expect(setPolicy(olga, usd(1), "olga").policy).toEqual(usd(1));
    api().changeRole(olga, "bea", "owner");
    expect(() => setPolicy(olga, {}, "olga")).toThrow("their own policy");
  });

  test("can be changed without revoking a key", () => {
    api().changeRole(olga, "bea", "member");
    const key = create(olga, { role: "provider", member_id: "bea" });
    setPolicy(olga, usd(1));
    expect(works(key)).toBe(true);
  });
});

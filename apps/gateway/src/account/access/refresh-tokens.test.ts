import { beforeEach, expect, test } from "vitest";
import { act, SECOND, World } from "../../../test/world.ts";

const HASH = "app";

let world: World;
let team: ReturnType<World["organization"]>;
let keyId: string;

const newSecret = (hash: string) => ({ secret: { hash, hint: "" }, nonce: "", ...act() });
const use = (serial: number) => team.api().useRefreshToken(HASH, serial);
const status = () => team.api().getKey(team.key, keyId).status;

beforeEach(() => {
  world = new World();
  team = world.organization(0);
  keyId = team.api().createKey(team.key, {}, newSecret(HASH)).key.id;
});

test("a refresh token can be repeated for a minute, and revokes its key after that", async () => {
  expect(use(0)).toBe(1);
  await world.clock.advance(60 * SECOND);
  expect([use(0), status()]).toEqual([1, "active"]);
  await world.clock.advance(SECOND);
  expect([use(0), status(), use(1)]).toEqual([null, "revoked", null]);
});

test("a token whose replacement was used too revokes its key at once", () => {
  expect([use(0), use(1), use(0), status()]).toEqual([1, 2, null, "revoked"]);
});

test("a token that is newer than a restored key works", () => {
  expect([use(7), use(8)]).toEqual([8, 9]);
});

test("a paused key can refresh, and one that has expired cannot", async () => {
  const expires_at = new Date(world.clock.nowMs() + SECOND).toISOString();
  team.api().updateKey(team.key, keyId, { paused: true, expires_at });
  expect(use(0)).toBe(1);
  await world.clock.advance(SECOND);
  expect(use(1)).toBeNull();
});

test("a token from before the key was rotated neither works nor revokes it", () => {
  use(use(0));
  team.api().rotateKey(team.key, keyId, 3600, newSecret("rotated"));
  expect([use(2), use(0), status()]).toEqual([null, null, "active"]);
});

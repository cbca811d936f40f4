import type { KeyListQuery, KeyStatus, PageQuery, Policy, Role } from "@capstan/protocol";
import type { CustomerRef } from "../../jobs/job.ts";
import { jsonColumn, numberColumn, textColumn, withDefault } from "../../platform/durable/columns.ts";
import type { Database } from "../../platform/durable/database.ts";
import { Table } from "../../platform/durable/table.ts";
import { newId } from "../../platform/ids.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import type { Scope } from "../scope.ts";

/** The hash of a caller's key. The Worker has already checked its MAC, and its role against the route. */
export type KeyHash = string;

/** The parts of a key's secret that are stored. The secret itself never is. */
export interface KeySecret {
  hash: KeyHash;
  hint: string;
}

/** The hint of a key that an OAuth consent made. A rotation replaces it, and the key is then an ordinary one. */
export const APP_KEY_HINT = "OAuth";

/** A stored API key. A rotation replaces its secret, and the key keeps its id, its policy and its counters. */
export interface KeyRecord extends KeySecret {
  id: string;
  role: Role;
  name: string | null;
  customer: CustomerRef | null;
  memberId: string | null;
  /** The member who was last shown the secret. */
  issuerId: string | null;
  /** The key that created this one. It is absent if the operator did, or if it is not known. */
  parentId?: string | undefined;
  /**
   * Every member who could have been shown the secret: the holder and the makers of the key that created or last
   * rotated this one. It is a copy, because a later rotation of that key does not make them forget this secret.
   * It is absent from a key that an earlier release stored, until `traceKeys` works it out.
   */
  makerIds?: string[];
  /**
   * Whether this is the key that a signed-in member acts through.
   * Such a key has no secret, and is never listed.
   */
  seat: boolean;
  policy: Policy;
  paused: boolean;
  revoked: boolean;
  /** The secret that the last rotation replaced, with the time until which it works and its own `makerIds`. */
  previous: { hash: KeyHash; untilMs: number; makerIds?: string[] } | null;
  /** The current OAuth refresh token. It is absent until an app has used its first. */
  refresh?: { serial: number; issuedMs: number };
  expiresMs: number | null;
  lastUsedMs: number | null;
  createdMs: number;
}

/** `id` and the table's other columns, such as `hash`, are generated from the JSON. */
const keyTable = new Table("keys", {
  seq: withDefault(numberColumn),
  id: withDefault(textColumn),
  key: jsonColumn<KeyRecord>(),
});

const findKeys = (db: Database, clause: string, ...values: string[]): KeyRecord[] =>
  keyTable.all(db, ["key"], clause, ...values).map((row) => row.key);

export const listMakers = ({ makerIds, issuerId }: KeyRecord): string[] =>
  makerIds ?? (issuerId === null ? [] : [issuerId]);

export function keyStatus(key: KeyRecord, nowMs: number): KeyStatus {
  if (key.revoked) return "revoked";
  if (key.expiresMs !== null && key.expiresMs <= nowMs) return "expired";
  return key.paused ? "paused" : "active";
}

type KeyDraft = KeySecret & Pick<KeyRecord, "role"> & Partial<KeyRecord>;

export function buildKey(nowMs: number, draft: KeyDraft): KeyRecord {
  return {
    id: newId("key"),
    name: null,
    customer: null,
    memberId: null,
    issuerId: null,
    makerIds: [],
    seat: false,
    policy: {},
    paused: false,
    revoked: false,
    previous: null,
    expiresMs: null,
    lastUsedMs: null,
    createdMs: nowMs,
    ...draft,
  };
}

export function insertKey({ db, nowMs }: Scope, draft: KeyDraft): KeyRecord {
  const key = buildKey(nowMs, draft);
  keyTable.insert(db, { key });
  return key;
}

export function saveKey({ db }: Scope, key: KeyRecord): KeyRecord {
  keyTable.update(db, { key }, "WHERE id = ?", key.id);
  return key;
}

export const findKey = ({ db }: Scope, id: string): KeyRecord | undefined =>
  findKeys(db, "WHERE id = ?", id)[0];

export const findKeyByHash = ({ db }: Scope, hash: KeyHash): KeyRecord | undefined =>
  findKeys(db, "WHERE hash = ?", hash)[0] ?? findKeys(db, "WHERE previous_hash = ?", hash)[0];

const REVOKE = "UPDATE keys SET key = json_set(key, '$.revoked', json('true'))";

export function revokeAllKeys({ db }: Scope): void {
  db.run(REVOKE);
}

export function revokeCustomerKeys({ db }: Scope, customerId: string): void {
  db.run(`${REVOKE} WHERE customer = ?`, customerId);
}

/** Returns the unrevoked keys that a member holds or could know a secret of, except customers' keys. */
export function findMemberKeys({ db }: Scope, memberId: string): KeyRecord[] {
  const clause = `WHERE customer IS NULL AND NOT key ->> 'revoked' AND ? IN (
    SELECT key ->> 'memberId' UNION ALL SELECT key ->> 'issuerId'
    UNION ALL SELECT value FROM json_each(keys.key, '$.makerIds')
    UNION ALL SELECT value FROM json_each(keys.key, '$.previous.makerIds'))`;
  return findKeys(db, clause, memberId);
}

/** Returns the ids of all the keys that a member has held, revoked or not. */
export const listHeldKeyIds = ({ db }: Scope, memberId: string): string[] =>
  keyTable.all(db, ["id"], "WHERE customer IS NULL AND key ->> 'memberId' = ?", memberId).map(({ id }) => id);

/** Returns the unrevoked keys that an earlier release stored without their makers, except customers' keys. */
export const findUntracedKeys = ({ db }: Scope): KeyRecord[] =>
  findKeys(db, "WHERE customer IS NULL AND NOT key ->> 'revoked' AND key -> 'makerIds' IS NULL");

/**
 * Matches the key whose id is the first parameter, the keys that it created, and so on.
 * It leaves out the key whose id is the second parameter, and all that descend from that key.
 */
const UNREVOKED_DESCENDANTS = `NOT key ->> 'revoked' AND id IN (
  WITH RECURSIVE family(key_id) AS (
    SELECT ? UNION SELECT id FROM keys JOIN family ON parent_id = key_id WHERE id != ?
  ) SELECT key_id FROM family)`;

/** Revokes the customers' keys among a key and its descendants. There can be very many, so it is one statement. */
export function revokeCustomerDescendants({ db }: Scope, id: string, sparedId: string): void {
  db.run(`${REVOKE} WHERE customer IS NOT NULL AND ${UNREVOKED_DESCENDANTS}`, id, sparedId);
}

/** Returns the unrevoked keys among a key and its descendants, except customers' keys. */
export const findDescendants = ({ db }: Scope, id: string, sparedId: string): KeyRecord[] =>
  findKeys(db, `WHERE customer IS NULL AND ${UNREVOKED_DESCENDANTS}`, id, sparedId);

export function hasOtherActiveMaster({ db, nowMs }: Scope, id: string): boolean {
  return findKeys(db, "WHERE role = 'master' AND id != ?", id).some(
    (key) => keyStatus(key, nowMs) === "active",
  );
}

/**
 * Reads a page of keys. Revoked keys are left out, but can still be read by id.
 * `customer` lists customers' `id`s, and takes the place of the query's.
 */
export function readKeyPage(
  { db }: Scope,
  query: KeyListQuery,
  customer: string[] | undefined,
): Page<KeyRecord> {
  const filters = {
    customer,
    "key ->> 'memberId'": query.member_id,
    "key ->> 'revoked'": 0,
    "key ->> 'seat'": 0,
  };
  return mapPage(keyTable.page(db, ["key"], query, filters), (row) => row.key);
}

/** Reads a page of the unrevoked keys that a member's consents made. Their parent is that member's own key. */
export function readAppKeyPage({ db }: Scope, query: PageQuery, parentId: string): Page<KeyRecord> {
  const filters = { parent_id: parentId, "key ->> 'hint'": APP_KEY_HINT, "key ->> 'revoked'": 0 };
  return mapPage(keyTable.page(db, ["key"], query, filters), (row) => row.key);
}

import { CapstanError } from "@capstan/protocol";
import type { CustomerRef, TokenRef } from "../../jobs/job.ts";
import type { Viewer } from "../../jobs/shown.ts";
import type { Idempotency } from "../../platform/durable/idempotency.ts";
import type { Rule } from "../limits/policy.ts";
import { defaultPricing, mergePricing } from "../limits/pricing.ts";
import { requireProfile } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { type TokenTerms, unpackCredential } from "./credential.ts";
import { type CustomerRecord, findCustomer } from "./customer-store.ts";
import { buildKey, findKeyByHash, type KeyHash, type KeyRecord, keyStatus, saveKey } from "./key-store.ts";
import { findHolder, findMemberKeyHash, type MemberRecord } from "./member-store.ts";
import { checkNamesOnlyItself, resolveNamedCustomer } from "./named-customer.ts";

/** A key's last use is written at most this often. */
const LAST_USE_INTERVAL_MS = 60_000;

/**
 * The Worker passes this in place of a key's hash when the operator exports or erases. No key hashes to it. It acts as
 * a master key that belongs to no member.
 */
export const OPERATOR_CREDENTIAL: KeyHash = "operator";

export interface Caller {
  /**
   * This must not be saved. For a secret that a rotation replaced it has that secret's `makerIds`, and for a token or
   * a request that names a customer it has that `customer`.
   */
  key: KeyRecord;
  customer: CustomerRecord | null;
  /** This is set if the caller is a browser token that `key` made. */
  token?: TokenTerms;
  /**
   * This is set if `key` is the organization's own, and acts for `customer` through a token or by naming it.
   * Its limits are then shared with other customers.
   */
  isSharedKey?: true;
}

function checkUsable(key: KeyRecord, hash: KeyHash, nowMs: number): void {
  const status = keyStatus(key, nowMs);
  if (status === "revoked")
    throw new CapstanError("unauthenticated", "This key was revoked. Use another one.");
  if (status === "expired")
    throw new CapstanError("unauthenticated", "This key has expired. Use another one.");
  if (hash !== key.hash && (key.previous?.untilMs ?? 0) <= nowMs) {
    throw new CapstanError("unauthenticated", "This key was rotated. Use its replacement.");
  }
  if (status === "paused") throw new CapstanError("forbidden", "This key is paused. Ask whoever issued it.");
}

function authenticateKey(scope: Scope, credential: KeyHash): KeyRecord {
  const { nowMs } = scope;
  if (credential === OPERATOR_CREDENTIAL)
    return buildKey(requireProfile(scope).createdMs, { id: "operator", hash: "", hint: "", role: "master" });
  const hash = findMemberKeyHash(scope, credential) ?? credential;
  const key = findKeyByHash(scope, hash);
  if (!key) throw new CapstanError("unauthenticated", "This key is no longer valid. Use another one.");
  checkUsable(key, hash, nowMs);

  const isLastUseStale = nowMs - (key.lastUsedMs ?? -Infinity) >= LAST_USE_INTERVAL_MS;
  const used = isLastUseStale ? saveKey(scope, { ...key, lastUsedMs: nowMs }) : key;
  const makerIds = hash === key.hash ? undefined : key.previous?.makerIds;
  return makerIds ? { ...used, makerIds } : used;
}

export function checkTokenUnexpired({ expiresMs }: TokenRef, nowMs: number): void {
  if (expiresMs <= nowMs) throw new CapstanError("unauthenticated", "This token has expired. Get a new one.");
}

/** Returns the key that made a token. A token is good only for as long as the secret that made it is. */
function authenticateMaker(scope: Scope, hash: KeyHash, token: TokenTerms): KeyRecord {
  checkTokenUnexpired(token, scope.nowMs);
  try {
    const key = authenticateKey(scope, hash);
    if (key.role === "inference") return key;
    throw new CapstanError("unauthenticated", "This key is no longer valid.");
  } catch (error) {
    if (!(error instanceof CapstanError)) throw error;
    throw new CapstanError(error.code, error.message.replace("This key", "The key that made this token"));
  }
}

/** Returns the customer that a customer's key or a token belongs to. */
function requireOwnCustomer(scope: Scope, id: string, holder: "key" | "token"): CustomerRecord {
  const customer = findCustomer(scope, id);
  if (customer?.id !== id)
    throw new CapstanError("unauthenticated", `This ${holder}'s customer was deleted.`);
  if (customer.paused)
    throw new CapstanError("forbidden", `This ${holder}'s customer is paused. Ask whoever issued it.`);
  return customer;
}

/**
 * Returns the caller that a credential belongs to, or throws.
 * It runs inside the operation that does the work, so no cached answer can outlive a key.
 */
export function authenticate(scope: Scope, credential: KeyHash): Caller {
  const { hash, token, named = [] } = unpackCredential(credential);
  const key = token ? authenticateMaker(scope, hash, token) : authenticateKey(scope, hash);
  const ownId = token?.customerId ?? key.customer?.id;
  const own = ownId === undefined ? undefined : requireOwnCustomer(scope, ownId, token ? "token" : "key");
  if (own) checkNamesOnlyItself(own, named);
  const customer = own ?? resolveNamedCustomer(scope, named);
  if (!customer || key.customer) return { key, customer };
  const { id, externalId } = customer;
  return { key: { ...key, customer: { id, externalId } }, customer, token, isSharedKey: true };
}

/** Tests whether the caller is a customer's key or a token, and not the organization acting for a customer. */
export const isCustomerItself = ({ customer, token, isSharedKey }: Caller): boolean =>
  customer !== null && (token !== undefined || !isSharedKey);

export const viewerOf = (caller: Caller): Viewer => (isCustomerItself(caller) ? "customer" : "organization");

export const organizationRule = (scope: Scope): Rule => ({
  owner: "organization",
  subject: scope.organizationId,
  policy: requireProfile(scope).policy,
});

export const customerRule = ({ id, policy }: CustomerRecord): Rule => ({
  owner: "customer",
  subject: id,
  policy,
  countsCustomerPrice: true,
});

const pricedCustomerRule = (scope: Scope, customer: CustomerRecord): Rule => ({
  ...customerRule(customer),
  pricing: mergePricing(customer.pricing, defaultPricing.read(scope).pricing),
});

export const keyRule = ({ id, policy, customer }: KeyRecord): Rule => ({
  owner: "key",
  subject: id,
  policy,
  ...(customer && { countsCustomerPrice: true }),
});

export const memberRule = ({ id, policy = {} }: MemberRecord): Rule => ({
  owner: "member",
  subject: id,
  policy,
});

/**
 * Returns the policies that apply to a caller: its organization's, its customer's, that of the member who holds its
 * key, its key's and its token's.
 */
export function callerRules(scope: Scope, { key, customer, token, isSharedKey }: Caller): Rule[] {
  const holder = findHolder(scope, key);
  return [
    organizationRule(scope),
    ...(customer ? [pricedCustomerRule(scope, customer)] : []),
    ...(holder ? [memberRule(holder)] : []),
    keyRule(isSharedKey ? { ...key, customer: null } : key),
    ...(token
      ? [{ owner: "token", subject: token.id, policy: token.policy, countsCustomerPrice: true } as const]
      : []),
  ];
}

/**
 * Tests whether a caller may see a job or file. A token sees only its own, a caller that acts for a customer sees only
 * that customer's, and the organization's own keys see all of them.
 */
export const canSee = (
  { customer, token }: Caller,
  resource: { customer: CustomerRef | null; token?: TokenRef },
): boolean =>
  token ? token.id === resource.token?.id : customer === null || customer.id === resource.customer?.id;

/** Returns the fields that mark a job or file as its token's, or none if the caller is not a token. */
export const markToken = ({ token }: Caller): { token?: TokenRef } =>
  token ? { token: { id: token.id, expiresMs: token.expiresMs } } : {};

/**
 * Tests whether a caller may see a limit's size and use.
 * A customer may not see those of limits that it shares with other customers.
 */
export const canSeeFigures = (caller: Caller, { owner }: Pick<Rule, "owner">): boolean =>
  !isCustomerItself(caller) || owner === "customer" || owner === (caller.token ? "token" : "key");

/** Prefixes an idempotency key with the caller's token or customer, because each may choose the same key as another. */
export function scopeIdempotency(
  { customer, token }: Caller,
  idempotency: Idempotency | null,
): Idempotency | null {
  const owner = token ?? customer;
  return idempotency && owner ? { ...idempotency, key: `${owner.id}/${idempotency.key}` } : idempotency;
}

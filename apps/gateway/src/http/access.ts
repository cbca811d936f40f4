import { CapstanError, type MemberRole, ORGANIZATION_HEADER } from "@capstan/protocol";
import type { KeyHash } from "../account/keys.ts";
import type { LeaseRef } from "../account/leases.ts";
import { seatCredential } from "../account/members.ts";
import { type AccountStub, accountOf } from "../account/stub.ts";
import { type KeyClaim, type KeyKind, readKey } from "../auth/api-key.ts";
import { equalSecrets } from "../auth/hmac.ts";
import { openLease } from "../auth/lease-token.ts";
import { needingPostgres } from "../db/connect.ts";
import { isEnlisted } from "../db/directory.ts";
import type { Env } from "../env.ts";
import { settingsOf } from "../settings.ts";
import { hasSessionCookie, requireVisitor, type Visitor } from "../users/visitor.ts";

/** Who may call a route, and what the route learns of them. */
export interface Access<Caller> {
  /** The OpenAPI security scheme. */
  scheme: "key" | "operator" | "lease" | "session" | null;
  kinds?: readonly KeyKind[];
  /** Whether a request with no credential is let through too. */
  optional?: boolean;
  check(request: Request, env: Env): Promise<Caller>;
  /** Asks the credential's owner whether it is still good, which is otherwise left to the call that does the work. */
  confirm?(caller: Caller): Promise<unknown>;
}

export interface KeyCaller {
  organizationId: string;
  account: AccountStub;
  key: KeyHash;
}

export interface LeaseHolder {
  buyer: string;
  account: AccountStub;
  lease: LeaseRef;
}

const hasCredential = ({ headers }: Request): boolean =>
  headers.has("Authorization") || headers.has("X-Api-Key");

/** A cookie counts only on a request that carries no key. */
const usesCookie = (request: Request): boolean => !hasCredential(request) && hasSessionCookie(request);

function credentialOf({ headers }: Request, what: string): string {
  const credential =
    /^(?:bearer|token)\s+(\S+)$/i.exec(headers.get("Authorization") ?? "")?.[1] ?? headers.get("X-Api-Key");
  if (!credential)
    throw new CapstanError("unauthenticated", `Send ${what} in the header "Authorization: Bearer …".`);
  return credential;
}

async function identify(request: Request, env: Env) {
  const { keySecrets, operatorKey } = settingsOf(env);
  const credential = credentialOf(request, "a key");
  if (equalSecrets(credential, operatorKey)) return { kind: "operator" } as const;
  const claim = await readKey(keySecrets, credential);
  if (!claim)
    throw new CapstanError("unauthenticated", "This is not a key of this gateway. Check that it is whole.");
  return claim;
}

function wrongKind(kind: string, needed: readonly string[]): CapstanError {
  const message =
    kind === "customer"
      ? "A customer's key cannot use this route. GET /v1/limits shows its remaining allowance."
      : `This route needs a key with the role ${needed.filter((role) => role !== "customer").join(" or ")}, and this key's is ${kind}.`;
  return new CapstanError("forbidden", message);
}

const callerOf = (env: Env, { organizationId, hash }: KeyClaim): KeyCaller => ({
  organizationId,
  account: accountOf(env, organizationId),
  key: hash,
});

export async function memberOf(
  request: Request,
  env: Env,
  needs: MemberRole,
): Promise<KeyCaller & { visitor: Visitor }> {
  const organizationId = request.headers.get(ORGANIZATION_HEADER) ?? "";
  // A call to an account creates its object, so the directory is asked whether there is one.
  const [visitor, exists] = await Promise.all([
    requireVisitor(request, env),
    needingPostgres(env, (db) => isEnlisted(db, organizationId)),
  ]);
  if (!exists)
    throw new CapstanError("forbidden", `Name one of your organizations in ${ORGANIZATION_HEADER}.`);
  return {
    visitor,
    organizationId,
    account: accountOf(env, organizationId),
    key: seatCredential(visitor.id, needs),
  };
}

/** A person, for whom no key can stand in. */
export const signedIn: Access<Visitor> = { scheme: "session", check: requireVisitor };

export const anyone: Access<undefined> = { scheme: null, check: async () => undefined };

/** A key that is sent must be good, so that a mistyped one is not mistaken for an unrestricted one. */
export const anyoneOrKey: Access<KeyCaller | undefined> = {
  scheme: "key",
  optional: true,
  async check(request, env) {
    if (!hasCredential(request)) return undefined;
    const claim = await identify(request, env);
    return claim.kind === "operator" ? undefined : callerOf(env, claim);
  },
};

export const operator: Access<undefined> = {
  scheme: "operator",
  async check(request, env) {
    if (usesCookie(request)) {
      if ((await requireVisitor(request, env)).isOperator) return undefined;
      throw new CapstanError("forbidden", "Enter the operator's key to use this route.");
    }
    const { kind } = await identify(request, env);
    if (kind !== "operator") throw wrongKind(kind, ["operator"]);
    return undefined;
  },
};

export const keyOf = (...kinds: KeyKind[]): Access<KeyCaller> => ({
  scheme: "key",
  kinds,
  confirm: ({ account, key }) => account.identify(key),
  async check(request, env) {
    // A route for provider keys alone is the agents', and no person's.
    if (usesCookie(request) && kinds.some((kind) => kind !== "provider"))
      return memberOf(request, env, kinds.every((kind) => kind === "master") ? "admin" : "member");
    const claim = await identify(request, env);
    if (claim.kind === "operator" || !kinds.includes(claim.kind)) throw wrongKind(claim.kind, kinds);
    return callerOf(env, claim);
  },
});

export const master = keyOf("master");
/** May submit jobs. */
export const buyer = keyOf("inference", "customer");
/** May see them. */
export const owner = keyOf("inference", "customer", "master");

export const leaseHolder: Access<LeaseHolder> = {
  scheme: "lease",
  async check(request, env) {
    const claims = await openLease(settingsOf(env).tokenSecret, credentialOf(request, "the job's lease"));
    if (!claims)
      throw new CapstanError("unauthenticated", "This route takes the `lease` of a job from /queue/next.");
    const { buyer, ...lease } = claims;
    return { buyer, account: accountOf(env, buyer), lease };
  },
};

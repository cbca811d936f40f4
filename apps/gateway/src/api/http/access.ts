import { CapstanError, type MemberRole, ORGANIZATION_HEADER } from "@capstan/protocol";
import type { KeyHash } from "../../account/access/key-store.ts";
import { memberCredential } from "../../account/access/member-store.ts";
import type { TaskRef } from "../../account/inspection/tasks.ts";
import { type KeyClaim, type KeyType, readApiKey } from "../../auth/api-key.ts";
import { isBrowserToken } from "../../auth/browser-token.ts";
import { leaseToken } from "../../auth/lease-token.ts";
import { hasSessionCookie, requireSessionUser, type SessionUser } from "../../auth/session.ts";
import { taskToken } from "../../auth/task-token.ts";
import type { AgentRef } from "../../jobs/job.ts";
import { type Env, readSettings } from "../../platform/env.ts";
import { equalSecrets } from "../../platform/hmac.ts";
import { withPostgres } from "../../platform/postgres/connect.ts";
import { organizationExists } from "../../platform/postgres/directory.ts";
import type { LeaseRef } from "../../queue/messages.ts";
import { type AccountStub, accountStub } from "../../stubs.ts";
import { forCustomer, readCustomerHeader } from "./customer.ts";
import { identifyToken, type TokenClaim } from "./token-access.ts";

type CallerType = KeyType | TokenClaim["type"];

/** A rule for who may call a route. `Caller` is what the route's handler learns about the caller. */
export interface Access<Caller> {
  /** The OpenAPI security scheme. */
  scheme: "key" | "operator" | "lease" | "task" | "session" | null;
  /** The types of key that are accepted. */
  keyTypes?: readonly CallerType[];
  /** Whether a request with no credential is let through too. */
  optional?: boolean;
  /** Identifies the caller, or throws a refusal. */
  check(request: Request, env: Env): Promise<Caller>;
  /**
   * Asks the `Account` whether the credential is still valid. Normally the call that does the work checks
   * that, so this is for a request that fails validation.
   */
  confirm?(caller: Caller): Promise<unknown>;
}

/** A caller that acts for an organization, with a key or as a signed-in member. */
export interface KeyCaller {
  organizationId: string;
  account: AccountStub;
  key: KeyHash;
}

/** An agent that calls with a lease token. `account` is the buyer's `Account`. */
export interface LeaseHolder {
  buyer: string;
  account: AccountStub;
  lease: LeaseRef;
}

/** An agent that calls with the token of an inspection task. `account` is the buyer's `Account`. */
export interface TaskHolder extends Omit<LeaseHolder, "lease"> {
  task: TaskRef;
  holder: AgentRef;
}

const hasCredential = ({ headers }: Request): boolean =>
  headers.has("Authorization") || headers.has("X-Api-Key");

/** A session cookie is used only if the request carries no key. */
const usesCookie = (request: Request): boolean => !hasCredential(request) && hasSessionCookie(request);

function readCredential({ headers }: Request, description: string): string {
  const credential =
    /^(?:bearer|token|key)\s+(\S+)$/i.exec(headers.get("Authorization") ?? "")?.[1] ??
    headers.get("X-Api-Key");
  if (!credential)
    throw new CapstanError("unauthenticated", `Send ${description} in the header "Authorization: Bearer …".`);
  return credential;
}

async function identifyKey(request: Request, env: Env) {
  const { keySecrets, operatorKey, tokenSecret } = readSettings(env);
  const credential = readCredential(request, "a key");
  if (equalSecrets(credential, operatorKey)) return { type: "operator" } as const;
  if (isBrowserToken(credential)) return identifyToken(request, tokenSecret, credential);
  const claim = await readApiKey(keySecrets, credential);
  if (!claim)
    throw new CapstanError("unauthenticated", "This is not a key of this gateway. Check that it is whole.");
  return claim;
}

function wrongRoleError(type: string, needed: readonly string[]): CapstanError {
  const isCustomers = (each: string) => each === "customer" || each === "token";
  const message = isCustomers(type)
    ? `A ${type === "token" ? "token" : "customer's key"} cannot use this route. GET /v1/limits shows its remaining allowance.`
    : `This route needs a key with the role ${needed.filter((role) => !isCustomers(role)).join(" or ")}, and this key's is ${type}.`;
  return new CapstanError("forbidden", message);
}

const toKeyCaller = (env: Env, { organizationId, hash }: KeyClaim | TokenClaim): KeyCaller => ({
  organizationId,
  account: accountStub(env, organizationId),
  key: hash,
});

/**
 * Identifies a signed-in user and the organization that the request names. The `Account` checks the user's
 * role when the returned `key` is used.
 */
export async function requireSignedInMember(
  request: Request,
  env: Env,
  neededRole: MemberRole,
): Promise<KeyCaller & { user: SessionUser }> {
  const organizationId = request.headers.get(ORGANIZATION_HEADER) ?? "";
  // Any call to an `Account` creates the object, so Postgres is asked first whether the organization exists.
  const [user, exists] = await Promise.all([
    requireSessionUser(request, env),
    withPostgres(env, (db) => organizationExists(db, organizationId)),
  ]);
  if (!exists)
    throw new CapstanError("forbidden", `Name one of your organizations in ${ORGANIZATION_HEADER}.`);
  return {
    user,
    organizationId,
    account: accountStub(env, organizationId),
    key: memberCredential(user.id, neededRole),
  };
}

/** Admits a user who is signed in to the dashboard. No key is accepted instead. */
export const signedIn: Access<SessionUser> = { scheme: "session", check: requireSessionUser };

export const anyone: Access<undefined> = { scheme: null, check: async () => undefined };

/**
 * Admits a request with or without a key. A key that is sent must be valid, so that a mistyped key is not
 * mistaken for one without restrictions.
 */
export const anyoneOrKey: Access<KeyCaller | undefined> = {
  scheme: "key",
  optional: true,
  async check(request, env) {
    if (!hasCredential(request)) return undefined;
    const claim = await identifyKey(request, env);
    return claim.type === "operator"
      ? undefined
      : forCustomer(toKeyCaller(env, claim), readCustomerHeader(request));
  },
};

/** Admits the operator's key, or a session in which that key has been entered. */
export const operator: Access<undefined> = {
  scheme: "operator",
  async check(request, env) {
    if (usesCookie(request)) {
      if ((await requireSessionUser(request, env)).isOperator) return undefined;
      throw new CapstanError("forbidden", "Enter the operator's key to use this route.");
    }
    const { type } = await identifyKey(request, env);
    if (type !== "operator") throw wrongRoleError(type, ["operator"]);
    return undefined;
  },
};

async function requireKeyCaller(request: Request, env: Env, keyTypes: CallerType[]): Promise<KeyCaller> {
  // A route that takes only provider keys is meant for agents, so it does not accept a session.
  if (usesCookie(request) && keyTypes.some((type) => type !== "provider"))
    return requireSignedInMember(
      request,
      env,
      keyTypes.every((type) => type === "master") ? "admin" : "member",
    );
  const claim = await identifyKey(request, env);
  if (claim.type === "operator" || !keyTypes.includes(claim.type)) throw wrongRoleError(claim.type, keyTypes);
  return toKeyCaller(env, claim);
}

/**
 * Admits keys of the given types, and signed-in members whose role gives them the same rights. On a route that
 * customers may call, a header can name a customer to act for.
 */
export const keyWithRole = (...keyTypes: CallerType[]): Access<KeyCaller> => ({
  scheme: "key",
  keyTypes,
  confirm: ({ account, key }) => account.identify(key),
  async check(request, env) {
    const caller = await requireKeyCaller(request, env, keyTypes);
    return keyTypes.includes("customer") ? forCustomer(caller, readCustomerHeader(request)) : caller;
  },
});

export const masterKey = keyWithRole("master");
/** Admits callers that may submit jobs. */
export const jobSubmitter = keyWithRole("inference", "customer", "token");
/** Admits callers that may read, cancel and delete jobs and files. */
export const jobReader = keyWithRole("inference", "customer", "token", "master");

/** A caller whose route decides for itself what each type of key may do. */
export interface TypedCaller extends KeyCaller {
  type: CallerType;
}

const ALL_KEY_TYPES: CallerType[] = ["inference", "customer", "token", "master", "provider"];

/** Admits any key or token of an organization, and no session. */
export const anyKey: Access<TypedCaller> = {
  scheme: "key",
  keyTypes: ALL_KEY_TYPES,
  async check(request, env) {
    const claim = await identifyKey(request, env);
    if (claim.type === "operator") throw wrongRoleError(claim.type, ALL_KEY_TYPES);
    return forCustomer({ ...toKeyCaller(env, claim), type: claim.type }, readCustomerHeader(request));
  },
};

/** Admits an agent that sends the lease token of a job. */
export const leaseHolder: Access<LeaseHolder> = {
  scheme: "lease",
  async check(request, env) {
    const claims = await leaseToken.read(
      readSettings(env).tokenSecret,
      readCredential(request, "the job's lease"),
    );
    if (!claims)
      throw new CapstanError("unauthenticated", "This route takes the `lease` of a job from /queue/next.");
    const { buyer, ...lease } = claims;
    return { buyer, account: accountStub(env, buyer), lease };
  },
};

/** Admits an agent that sends the token of an inspection task of one of these types. */
export const taskHolder = (...types: TaskRef["type"][]): Access<TaskHolder> => ({
  scheme: "task",
  async check(request, env) {
    const claims = await taskToken.read(
      readSettings(env).tokenSecret,
      readCredential(request, "the task's token"),
    );
    if (!claims)
      throw new CapstanError(
        "unauthenticated",
        "This route takes the `token` of a task from /queue/inspection/next.",
      );
    const { buyer, holder, ...task } = claims;
    if (!types.includes(task.type))
      throw new CapstanError("forbidden", `This route is not for a task of the type \`${task.type}\`.`);
    return { buyer, account: accountStub(env, buyer), task, holder };
  },
});

import { CapstanError, type Role } from "@capstan/protocol";
import type { KeyHash } from "../account/keys.ts";
import type { LeaseRef } from "../account/leases.ts";
import { type AccountStub, accountOf } from "../account/stub.ts";
import { readKey } from "../auth/api-key.ts";
import { equalSecrets } from "../auth/hmac.ts";
import { openLease } from "../auth/lease-token.ts";
import type { Env } from "../env.ts";
import { settingsOf } from "../settings.ts";

/** Who may call a route, and what the route learns of them. */
export interface Access<Caller> {
  /** The OpenAPI security scheme. */
  scheme: "key" | "operator" | "lease" | null;
  roles?: readonly Role[];
  check(request: Request, env: Env): Promise<Caller>;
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

function credentialOf({ headers }: Request, what: string): string {
  const credential =
    /^bearer\s+(\S+)$/i.exec(headers.get("Authorization") ?? "")?.[1] ?? headers.get("X-Api-Key");
  if (!credential)
    throw new CapstanError("unauthenticated", `Send ${what} in the header "Authorization: Bearer …".`);
  return credential;
}

async function identify(request: Request, env: Env) {
  const { keySecret, operatorKey } = settingsOf(env);
  const credential = credentialOf(request, "a key");
  if (equalSecrets(credential, operatorKey)) return { role: "operator" } as const;
  const claim = await readKey(keySecret, credential);
  if (!claim)
    throw new CapstanError("unauthenticated", "This is not a key of this gateway. Check that it is whole.");
  return claim;
}

const wrongRole = (role: string, needed: readonly string[]): CapstanError =>
  new CapstanError(
    "forbidden",
    `This route needs a key with the role ${needed.join(" or ")}, and this key's is ${role}.`,
  );

export const anyone: Access<undefined> = { scheme: null, check: async () => undefined };

export const operator: Access<undefined> = {
  scheme: "operator",
  async check(request, env) {
    const { role } = await identify(request, env);
    if (role !== "operator") throw wrongRole(role, ["operator"]);
    return undefined;
  },
};

export const keyOf = (...roles: Role[]): Access<KeyCaller> => ({
  scheme: "key",
  roles,
  async check(request, env) {
    const claim = await identify(request, env);
    if (claim.role === "operator" || !roles.includes(claim.role)) throw wrongRole(claim.role, roles);
    return {
      organizationId: claim.organizationId,
      account: accountOf(env, claim.organizationId),
      key: claim.hash,
    };
  },
});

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

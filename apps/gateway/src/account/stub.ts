import { CapstanError, ProviderId } from "@capstan/protocol";
import type { Env } from "../env.ts";
import { type Remote, remote } from "../objects/remote.ts";
import type { AccountApi } from "./core.ts";

export type AccountStub = Remote<AccountApi>;

export const accountOf = (env: Env, organizationId: string): AccountStub =>
  remote(env.ACCOUNT, organizationId);

/** For an id from a URL. It is checked first, because a call to an account creates its object. */
export function accountAt(env: Env, id: string): AccountStub {
  if (!ProviderId.safeParse(id).success)
    throw new CapstanError("not_found", "There is no such organization.");
  return accountOf(env, id);
}

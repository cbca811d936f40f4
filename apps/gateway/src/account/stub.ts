import type { Env } from "../env.ts";
import { type Remote, remote } from "../objects/remote.ts";
import type { AccountApi } from "./core.ts";

export type AccountStub = Remote<AccountApi>;

export const accountOf = (env: Env, organizationId: string): AccountStub =>
  remote(env.ACCOUNT, organizationId);

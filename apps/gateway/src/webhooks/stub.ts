import type { Env } from "../env.ts";
import { type Remote, remote } from "../objects/remote.ts";
import type { SenderApi } from "./core.ts";

export const senderOf = (env: Env, organizationId: string): Remote<SenderApi> =>
  remote(env.WEBHOOK_SENDER, organizationId);

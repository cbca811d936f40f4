import type { Env } from "../../env.ts";
import { erase } from "../../media/erase.ts";
import { jobPrefix } from "../../media/keys.ts";
import type { KeyCaller } from "../access.ts";

export async function eraseGeneration(env: Env, caller: KeyCaller, id: string): Promise<void> {
  await caller.account.deleteJob(caller.key, id);
  // The outbox guarantees the erasure. Doing it here too means that links are dead by the time of the reply.
  await erase(env.MEDIA, { prefix: jobPrefix(caller.organizationId, id) });
}

import { CapstanError, ProviderId } from "@capstan/protocol";
import type { AccountApi } from "./account/core.ts";
import type { BooksApi } from "./books/core.ts";
import { createStub, type Remote } from "./platform/durable/rpc.ts";
import type { Env } from "./platform/env.ts";
import type { QueueCore } from "./queue/core.ts";
import type { SenderApi } from "./webhooks/core.ts";

export type AccountStub = Remote<AccountApi>;

export const accountStub = (env: Env, organizationId: string): AccountStub =>
  createStub(env.ACCOUNT, organizationId, env.LOCATION_HINT);

/**
 * Returns the stub for an id that came from a URL. The id's form is checked first, because any call to an
 * `Account` creates the object.
 */
export function checkedAccountStub(env: Env, id: string): AccountStub {
  if (!ProviderId.safeParse(id).success)
    throw new CapstanError("not_found", "There is no such organization.");
  return accountStub(env, id);
}

/** The operator's own books are in the `Rulebook` that is backed up. */
export const booksStub = (env: Env): Remote<BooksApi> =>
  createStub(env.RULEBOOK, "rulebook", env.LOCATION_HINT);

export const queueStub = (env: Env, name: string): Remote<QueueCore> =>
  createStub(env.JOB_QUEUE, name, env.LOCATION_HINT);

/** Only videos and images are inspected, so their queue also holds the inspectors and their tasks. */
export const inspectionQueueStub = (env: Env): Remote<QueueCore> => queueStub(env, "media");

export const webhookSenderStub = (env: Env, organizationId: string): Remote<SenderApi> =>
  createStub(env.WEBHOOK_SENDER, organizationId, env.LOCATION_HINT);

import { ContentPolicy } from "@capstan/protocol";
import { createBooks } from "../books/core.ts";
import type { ObjectCore } from "../platform/backup/object-store.ts";
import { migrate } from "../platform/durable/database.ts";
import { defineDocument } from "../platform/durable/document.ts";
import { createStub } from "../platform/durable/rpc.ts";
import { attachRegister } from "../platform/sizes/objects.ts";
import { type NamedPlatform, StoredObject } from "../platform/stored-object.ts";
import { createModeApi } from "../platform/stripe/mode-record.ts";
import { type MapReader, QueueMapKeeper } from "../queue-map/keeper.ts";
import { RULEBOOK_MIGRATIONS } from "./schema.ts";

const policies = defineDocument("content_policy", ContentPolicy.parse({}));

export interface RulebookApi {
  read(): ContentPolicy;
  replace(policy: ContentPolicy): ContentPolicy;
}

/**
 * The Durable Object that holds the operator's content policy, the map of queues and Stripe's mode. They are not in Postgres, because
 * admitting a job must not depend on Postgres.
 */
export class Rulebook extends StoredObject {
  protected readonly type = "rulebook";
  protected readonly schema = { migrations: RULEBOOK_MIGRATIONS };

  protected createCore(store: NamedPlatform): ObjectCore & { api: RulebookApi } {
    migrate(store.db, RULEBOOK_MIGRATIONS);
    const { JOB_QUEUE, LOCATION_HINT } = this.env;
    const keeper = new QueueMapKeeper({
      ...store,
      announce: (queue, map) => createStub<MapReader>(JOB_QUEUE, queue, LOCATION_HINT).adoptMap(map),
    });
    return {
      onAlarm: () => keeper.onAlarm(),
      api: {
        ...keeper.api,
        ...createModeApi(store),
        ...createBooks(store.db, store.clock),
        ...attachRegister(store.db, this.env),
        read: () => policies.read(store),
        replace: (policy) => policies.update(store, policy),
      },
    };
  }
}

import { DurableObject } from "cloudflare:workers";
import { ContentPolicy } from "@capstan/protocol";
import type { Env } from "../env.ts";
import { databaseOf, migrate } from "../objects/database.ts";
import { DOCUMENTS_TABLE, defineDocument } from "../objects/document.ts";
import { answer, type Outcome } from "../objects/remote.ts";

const policies = defineDocument("content_policy", ContentPolicy.parse({}));

export interface RulebookApi {
  read(): ContentPolicy;
  replace(policy: ContentPolicy): ContentPolicy;
}

/** The operator's content policy. It is not in Postgres, because admitting a job must not need that. */
export class Rulebook extends DurableObject<Env> {
  readonly #api: RulebookApi;

  constructor(state: DurableObjectState, env: Env) {
    super(state, env);
    const store = { db: databaseOf(state.storage) };
    migrate(store.db, [DOCUMENTS_TABLE]);
    this.#api = { read: () => policies.read(store), replace: (policy) => policies.update(store, policy) };
  }

  call(method: string, args: unknown[]): Promise<Outcome> {
    return answer(this.#api, method, args);
  }
}

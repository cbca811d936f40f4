import { type PageQuery, toUsd } from "@capstan/protocol";
import { audit } from "../objects/audit.ts";
import type { Idempotency } from "../objects/idempotency.ts";
import type { Page } from "../objects/page.ts";
import { authenticate } from "./caller.ts";
import type { KeyHash } from "./keys.ts";
import { type Balances, balances, type Entry, pageOfEntries, post, postOnce } from "./ledger.ts";
import { type Profile, profileOf } from "./organization.ts";
import type { Scope } from "./scope.ts";

export interface Statement {
  profile: Profile;
  balances: Balances;
}

export const fundsOperations = {
  credit(
    scope: Scope,
    amountMicros: number,
    reason: string,
    idempotency: Idempotency,
  ): { entry: Entry; balances: Balances } {
    const { id } = profileOf(scope);
    const entry = postOnce(scope, idempotency, () => {
      audit(scope, "operator", "credit.granted", id, { amount_usd: toUsd(amountMicros), reason });
      post(scope, "credit", amountMicros, { reason });
    });
    return { entry, balances: balances(scope) };
  },

  statement(scope: Scope, caller: KeyHash): Statement {
    authenticate(scope, caller);
    return { profile: profileOf(scope), balances: balances(scope) };
  },

  listEntries(scope: Scope, caller: KeyHash, query: PageQuery): Page<Entry> {
    authenticate(scope, caller);
    return pageOfEntries(scope, query);
  },
};

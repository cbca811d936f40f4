import { Book, CapstanError, type PageQuery, toUsd } from "@capstan/protocol";
import { audit } from "../objects/audit.ts";
import { type Idempotency, once } from "../objects/idempotency.ts";
import type { Page } from "../objects/page.ts";
import { authenticate } from "./caller.ts";
import { totalHoldMicros } from "./jobs.ts";
import type { KeyHash } from "./keys.ts";
import {
  type Balances,
  balances,
  type Entry,
  entryAt,
  hasSale,
  pageOfEntries,
  post,
  recomputeBalances,
} from "./ledger.ts";
import type { Sale } from "./messages.ts";
import { type Profile, profileOf } from "./organization.ts";
import type { Scope } from "./scope.ts";

export interface Recount {
  /** Added up from the entries. */
  balances: Balances;
  problems: string[];
}

export const fundsOperations = {
  credit(
    scope: Scope,
    amountMicros: number,
    reason: string,
    idempotency: Idempotency,
  ): { entry: Entry; balances: Balances } {
    const { id } = profileOf(scope);
    const seq = once(scope, idempotency, () => {
      audit(scope, "operator", "credit.granted", id, { amount_usd: toUsd(amountMicros), reason });
      return String(post(scope, "credit", amountMicros, { reason })?.seq);
    });
    const entry = entryAt(scope, Number(seq));
    if (!entry)
      throw new CapstanError("invalid_input", "A credit must be more than zero.", { param: "amount_usd" });
    return { entry, balances: balances(scope) };
  },

  receiveSales(scope: Scope, sales: Sale[]): void {
    for (const { jobId, chargeMicros, feeMicros } of sales) {
      if (hasSale(scope, jobId)) continue;
      post(scope, "earning", chargeMicros - feeMicros, { jobId });
      post(scope, "fee", feeMicros, { jobId });
    }
  },

  statement(scope: Scope, caller: KeyHash): { profile: Profile; balances: Balances } {
    authenticate(scope, caller);
    return { profile: profileOf(scope), balances: balances(scope) };
  },

  listEntries(scope: Scope, caller: KeyHash, query: PageQuery): Page<Entry> {
    authenticate(scope, caller);
    return pageOfEntries(scope, query);
  },

  /** All that this account has been charged, and how much of it the providers have acknowledged. */
  payments(scope: Scope): { chargedMicros: number; acknowledgedMicros: number } {
    const { spent } = balances(scope);
    return {
      chargedMicros: spent,
      acknowledgedMicros: spent - scope.outbox.total("account", "chargeMicros"),
    };
  },

  recount(scope: Scope): Recount {
    const [running, summed] = [balances(scope), recomputeBalances(scope)];
    const problems = Book.options
      .filter((book) => running[book] !== summed[book])
      .map(
        (book) =>
          `Book ${book} stands at ${running[book]} micro-dollars, but its entries add up to ${summed[book]}.`,
      );
    const holdMicros = totalHoldMicros(scope);
    if (holdMicros !== summed.held) {
      problems.push(
        `The ledger holds ${summed.held} micro-dollars, but the jobs under way need ${holdMicros}.`,
      );
    }
    if (summed.available < 0)
      problems.push(`The account is overdrawn by ${-summed.available} micro-dollars.`);
    return { balances: summed, problems };
  },
};

import { Book, CapstanError, type PageQuery, type Role } from "@capstan/protocol";
import type { Page } from "../objects/page.ts";
import { type Idempotency, mismatch, recall, remember } from "./idempotency.ts";
import { totalHoldMicros } from "./jobs.ts";
import { authenticate, insertKey, type KeyHash } from "./keys.ts";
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
import { findProfile, insertProfile, type Profile, profileOf } from "./organization.ts";
import type { Scope } from "./scope.ts";

export interface Founding {
  name: string;
  creditMicros: number;
  keys: { role: Role; hash: KeyHash }[];
  fingerprint: string;
}

export interface Audit {
  /** Added up from the entries. */
  balances: Balances;
  problems: string[];
}

export const fundsOperations = {
  /** Opens the account. A repeat of the same request changes nothing. */
  open(scope: Scope, founding: Founding): Profile {
    const existing = findProfile(scope);
    if (existing && existing.fingerprint !== founding.fingerprint) throw mismatch();
    if (existing) return existing;
    insertProfile(scope, founding.name, founding.fingerprint);
    for (const { role, hash } of founding.keys) insertKey(scope, role, hash);
    post(scope, "credit", founding.creditMicros, { reason: "Opening credit" });
    return profileOf(scope);
  },

  /** Always idempotent, since the Worker itself may send the call twice. */
  credit(
    scope: Scope,
    amountMicros: number,
    reason: string,
    idempotency: Idempotency,
  ): { entry: Entry; balances: Balances } {
    profileOf(scope);
    const earlier = recall(scope, idempotency);
    const entry = earlier ? entryAt(scope, Number(earlier)) : post(scope, "credit", amountMicros, { reason });
    if (!entry)
      throw new CapstanError("invalid_input", "A credit must be more than zero.", { param: "amount_usd" });
    if (!earlier) remember(scope, idempotency, String(entry.seq));
    return { entry, balances: balances(scope) };
  },

  receiveSales(scope: Scope, sales: Sale[]): void {
    for (const { jobId, chargeMicros, feeMicros } of sales) {
      if (hasSale(scope, jobId)) continue;
      post(scope, "earning", chargeMicros - feeMicros, { jobId });
      post(scope, "fee", feeMicros, { jobId });
    }
  },

  identify(scope: Scope, caller: KeyHash): Profile {
    authenticate(scope, caller);
    return profileOf(scope);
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
    return { chargedMicros: spent, acknowledgedMicros: spent - scope.outbox.unsentSalesMicros() };
  },

  audit(scope: Scope): Audit {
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

import { CapstanError } from "@capstan/protocol";
import type { CustomerRef } from "../../jobs/job.ts";
import { checkNotSuspended } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { authenticate } from "./authenticate.ts";
import type { KeyHash } from "./key-store.ts";
import { requireActiveCustomer } from "./named-customer.ts";

export interface TokenApproval {
  keyId: string;
  customer: CustomerRef;
  expiresMs: number;
}

export const tokenOperations = {
  /** Checks that a key may make a browser token for a customer. Nothing is stored, so any number can be made. */
  approveToken(scope: Scope, hash: KeyHash, reference: string, lifetimeMs: number): TokenApproval {
    const { key } = authenticate(scope, hash);
    // A token would outlive the session that made it, and there would be no key to revoke.
    if (key.seat || key.customer || key.role !== "inference")
      throw new CapstanError("forbidden", "Only one of the organization's inference keys can make a token.");
    checkNotSuspended(scope, null);
    const { id, externalId } = requireActiveCustomer(scope, reference);
    const secretEndsMs = hash === key.hash ? Infinity : (key.previous?.untilMs ?? 0);
    const expiresMs = Math.min(scope.nowMs + lifetimeMs, key.expiresMs ?? Infinity, secretEndsMs);
    return { keyId: key.id, customer: { id, externalId }, expiresMs };
  },
};

import { CapstanError } from "@capstan/protocol";
import type { CustomerRef } from "../../jobs/job.ts";
import { checkNotSuspended } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { authenticate } from "./authenticate.ts";
import type { KeyHash } from "./key-store.ts";
import { requireActiveCustomer } from "./named-customer.ts";

export interface TokenApproval {
  keyId: string;
  /** The secret that the token depends on. For a signed-in member it is their own key's, which ends with their membership. */
  hash: KeyHash;
  customer: CustomerRef;
  expiresMs: number;
}

export const tokenOperations = {
  /** Checks that a key may make a browser token for a customer. Nothing is stored, so any number can be made. */
  approveToken(scope: Scope, caller: KeyHash, reference: string, lifetimeMs: number): TokenApproval {
    const { key } = authenticate(scope, caller);
    if (key.customer || key.role !== "inference")
      throw new CapstanError("forbidden", "Only one of the organization's inference keys can make a token.");
    checkNotSuspended(scope, null);
    const { id, externalId } = requireActiveCustomer(scope, reference);
    const hash = key.seat ? key.hash : caller;
    const secretEndsMs = hash === key.hash ? Infinity : (key.previous?.untilMs ?? 0);
    const expiresMs = Math.min(scope.nowMs + lifetimeMs, key.expiresMs ?? Infinity, secretEndsMs);
    return { keyId: key.id, hash, customer: { id, externalId }, expiresMs };
  },
};

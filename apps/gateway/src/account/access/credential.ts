// Every operation takes its caller as one string. This file packs a customer or a browser token into that string.
import type { Policy } from "@capstan/protocol";
import type { TokenRef } from "../../jobs/job.ts";
import type { KeyHash } from "./key-store.ts";

/** What a browser token allows. It is carried in the token, and the `Account` stores none of it. */
export interface TokenTerms extends TokenRef {
  customerId: string;
  policy: Policy;
}

export interface Credential {
  /** The key's hash, or a member's or the operator's credential. For a token, it is that of the key that made it. */
  hash: KeyHash;
  token?: TokenTerms;
  /** The customers that the request names, in its header and its body. They must all be the same one. */
  named?: string[];
}

export const packCredential = (credential: Credential): KeyHash => JSON.stringify(credential);

/** Only the Worker packs credentials, and no hash starts with a brace. */
export const unpackCredential = (packed: KeyHash): Credential =>
  packed.startsWith("{") ? JSON.parse(packed) : { hash: packed };

export function nameCustomer(packed: KeyHash, reference: string): KeyHash {
  const { named = [], ...credential } = unpackCredential(packed);
  return packCredential({ ...credential, named: [...named, reference] });
}

/** Lets a request that a token began go on for `extraMs` after the token expires. It must submit nothing more. */
export function extendToken(packed: KeyHash, extraMs: number): KeyHash {
  const { token, ...credential } = unpackCredential(packed);
  if (!token) return packed;
  return packCredential({ ...credential, token: { ...token, expiresMs: token.expiresMs + extraMs } });
}

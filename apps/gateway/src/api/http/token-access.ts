import { CapstanError } from "@capstan/protocol";
import { checkTokenUnexpired } from "../../account/access/authenticate.ts";
import { packCredential } from "../../account/access/credential.ts";
import type { KeyHash } from "../../account/access/key-store.ts";
import { readBrowserToken } from "../../auth/browser-token.ts";

export interface TokenClaim {
  organizationId: string;
  type: "token";
  hash: KeyHash;
}

/** Checks all that a browser token itself says. Its `Account` checks its key and its customer. */
export async function identifyToken(
  request: Request,
  tokenSecret: string,
  token: string,
): Promise<TokenClaim> {
  const claims = await readBrowserToken(tokenSecret, token);
  if (!claims)
    throw new CapstanError("unauthenticated", "This is not a token of this gateway. Check that it is whole.");
  const { organizationId, hash, terms, origins } = claims;
  checkTokenUnexpired(terms, Date.now());
  const origin = request.headers.get("Origin");
  if (origins && !origins.includes(origin ?? "")) {
    const found = origin === null ? "has no Origin header" : `is from ${origin.slice(0, 200)}`;
    throw new CapstanError(
      "forbidden",
      `This token works only from certain origins, and this request ${found}.`,
    );
  }
  return { organizationId, type: "token", hash: packCredential({ hash, token: terms }) };
}

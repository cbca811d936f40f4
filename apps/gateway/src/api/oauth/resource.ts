// What `/mcp` needs of OAuth: to accept an access token, and to tell a client without one where to get it.
import { CapstanError } from "@capstan/protocol";
import { accessToken } from "../../auth/oauth-tokens.ts";
import { readSettings } from "../../platform/env.ts";
import { accountStub } from "../../stubs.ts";
import type { Access, KeyCaller } from "../http/access.ts";
import { forCustomer, readCustomerHeader } from "../http/customer.ts";
import { requestOrigin } from "../http/route.ts";
import { RESOURCE_METADATA_PATH } from "./metadata.ts";

const readBearer = ({ headers }: Request): string | undefined =>
  /^bearer\s+(\S+)$/i.exec(headers.get("Authorization") ?? "")?.[1];

/** Admits what `access` does, and an OAuth access token too. A token acts as the key that its consent made. */
export const orAccessToken = (access: Access<KeyCaller>): Access<KeyCaller> => ({
  ...access,
  async check(request, env) {
    const token = readBearer(request);
    if (!token?.startsWith(accessToken.prefix)) return access.check(request, env);
    const claims = await accessToken.read(readSettings(env), token, Date.now());
    if (!claims)
      throw new CapstanError("unauthenticated", "This access token has expired, or is not this gateway's.");
    const { organizationId, hash } = claims;
    const caller = { organizationId, account: accountStub(env, organizationId), key: hash };
    return forCustomer(caller, readCustomerHeader(request));
  },
});

/** Builds the `WWW-Authenticate` header of a 401 from `/mcp`. */
export function bearerChallenge(request: Request): string {
  const challenge = `Bearer resource_metadata="${requestOrigin(request)}${RESOURCE_METADATA_PATH}"`;
  return readBearer(request) ? `${challenge}, error="invalid_token"` : challenge;
}

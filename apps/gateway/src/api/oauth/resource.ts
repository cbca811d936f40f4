// What `/mcp` needs of OAuth: to accept an access token, and to tell a client without one where to get it.
import { CapstanError } from "@capstan/protocol";
import type { MiddlewareHandler } from "hono";
import { accessToken } from "../../auth/oauth-tokens.ts";
import { type Env, readSettings } from "../../platform/env.ts";
import { accountStub } from "../../stubs.ts";
import type { TypedCaller } from "../http/access.ts";
import { forCustomer, readCustomerHeader } from "../http/customer.ts";
import { type HonoEnv, requestOrigin } from "../http/route.ts";
import { RESOURCE_METADATA_PATH } from "./metadata.ts";

const readBearer = ({ headers }: Request): string | undefined =>
  /^bearer\s+(\S+)$/i.exec(headers.get("Authorization") ?? "")?.[1];

/**
 * Identifies the caller of a request that carries an access token, which acts as the inference key that its consent
 * made. Returns undefined for any other request.
 */
export async function findOAuthCaller(request: Request, env: Env): Promise<TypedCaller | undefined> {
  const token = readBearer(request);
  if (!token?.startsWith(accessToken.prefix)) return undefined;
  const claims = await accessToken.read(readSettings(env), token, Date.now());
  if (!claims)
    throw new CapstanError("unauthenticated", "This access token has expired, or is not this gateway's.");
  const { organizationId, hash } = claims;
  const account = accountStub(env, organizationId);
  const caller: TypedCaller = { organizationId, account, key: hash, type: "inference" };
  return forCustomer(caller, readCustomerHeader(request));
}

/** Makes a 401 say where a client can get a token. */
export const addBearerChallenge: MiddlewareHandler<HonoEnv> = async (hono, next) => {
  await next();
  if (hono.res.status !== 401) return;
  const { raw } = hono.req;
  const challenge = `Bearer resource_metadata="${requestOrigin(raw)}${RESOURCE_METADATA_PATH}"`;
  const error = readBearer(raw) ? ', error="invalid_token"' : "";
  hono.res.headers.set("WWW-Authenticate", challenge + error);
};

import {
  Acknowledgement,
  CapstanError,
  LIMITS,
  OAuthClientMetadata,
  OAuthErrorReply,
  OAuthTokens,
  parseInput,
  RegisteredOAuthClient,
} from "@capstan/protocol";
import { accessToken, refreshToken } from "../../auth/oauth-tokens.ts";
import { accountStub } from "../../stubs.ts";
import { anyone } from "../http/access.ts";
import { bufferBody } from "../http/buffering.ts";
import { readJson } from "../http/json-body.ts";
import { type RequestContext, requestOrigin, route } from "../http/route.ts";
import { registerClient } from "./clients.ts";
import { connectedAppRoutes } from "./connected-apps.ts";
import { consentRoutes } from "./consent.ts";
import { answerOAuthError, OAuthError } from "./errors.ts";
import { exchangeCode, exchangeRefreshToken } from "./grants.ts";
import { GRANT_TYPES, metadataRoutes } from "./metadata.ts";
import { checkResource, requireParameter } from "./parameters.ts";

const FORM_TYPE = "application/x-www-form-urlencoded";
const BODY_LIMIT = { maxBytes: LIMITS.oauthBodyBytes, maxValues: 1000, what: "An OAuth request" };

async function readForm(request: Request): Promise<URLSearchParams> {
  if (!request.headers.get("Content-Type")?.toLowerCase().startsWith(FORM_TYPE))
    throw new OAuthError("invalid_request", `The body must be ${FORM_TYPE}.`);
  return new URLSearchParams(new TextDecoder().decode(await bufferBody(request, BODY_LIMIT)));
}

async function readMetadata(request: Request): Promise<OAuthClientMetadata> {
  try {
    return parseInput(OAuthClientMetadata, await readJson(request, BODY_LIMIT));
  } catch (error) {
    throw error instanceof CapstanError ? new OAuthError("invalid_client_metadata", error.message) : error;
  }
}

async function register({ request }: RequestContext) {
  const { id, name, redirectUris } = registerClient(await readMetadata(request));
  return {
    client_id: id,
    client_name: name,
    redirect_uris: redirectUris,
    grant_types: GRANT_TYPES,
    response_types: ["code"],
    token_endpoint_auth_method: "none" as const,
  };
}

async function exchange(context: RequestContext): Promise<OAuthTokens> {
  const form = await readForm(context.request);
  const grantType = requireParameter(form, "grant_type");
  checkResource(form, requestOrigin(context.request));
  if (grantType === "authorization_code") return exchangeCode(context, form);
  if (grantType === "refresh_token") return exchangeRefreshToken(context, form);
  throw new OAuthError("unsupported_grant_type", `\`grant_type\` must be ${GRANT_TYPES.join(" or ")}.`);
}

/** RFC 7009 asks for a success even if the token is not valid, since the app could do nothing about an error. */
async function revoke({ request, env, settings }: RequestContext) {
  const token = requireParameter(await readForm(request), "token");
  const claims =
    (await refreshToken.read(settings, token, Date.now())) ??
    (await accessToken.read(settings, token, Date.now()));
  if (claims) await accountStub(env, claims.organizationId).surrenderKey(claims.hash);
  return { ok: true } as const;
}

export const oauthRoutes = [
  ...metadataRoutes,

  route({
    id: "registerOAuthClient",
    method: "POST",
    path: "/oauth/register",
    summary: "Register an app",
    description:
      "An app that publishes a client ID metadata document uses that document's URL as its id instead.",
    access: anyone,
    documentedBody: OAuthClientMetadata,
    reply: RegisteredOAuthClient,
    status: 201,
    badRequestReply: OAuthErrorReply,
    handle: (context) => register(context).catch(answerOAuthError),
  }),

  ...consentRoutes,
  ...connectedAppRoutes,

  route({
    id: "getOAuthTokens",
    method: "POST",
    path: "/oauth/token",
    summary: "Exchange a code or a refresh token for tokens",
    description:
      "The form has `grant_type`, `client_id` and `resource`, with either `code`, `code_verifier` and `redirect_uri`, or `refresh_token`.",
    access: anyone,
    rawBody: [FORM_TYPE],
    reply: OAuthTokens,
    badRequestReply: OAuthErrorReply,
    handle: (context) => exchange(context).catch(answerOAuthError),
  }),

  route({
    id: "revokeOAuthToken",
    method: "POST",
    path: "/oauth/revoke",
    summary: "Disconnect an app, and revoke its key",
    description: "The form's `token` is an access token or a refresh token.",
    access: anyone,
    rawBody: [FORM_TYPE],
    reply: Acknowledgement,
    badRequestReply: OAuthErrorReply,
    handle: (context) => revoke(context).catch(answerOAuthError),
  }),
];

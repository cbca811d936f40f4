// Exchanges a code, or a refresh token, for tokens.
import { CapstanError, type KeyRequest, type OAuthTokens } from "@capstan/protocol";
import { APP_KEY_HINT } from "../../account/access/key-store.ts";
import { memberCredential } from "../../account/access/member-store.ts";
import { accessToken, authorizationCode, type RefreshClaims, refreshToken } from "../../auth/oauth-tokens.ts";
import type { Settings } from "../../platform/env.ts";
import { sha256 } from "../../platform/hmac.ts";
import { accountStub } from "../../stubs.ts";
import type { RequestContext } from "../http/route.ts";
import { OAuthError } from "./errors.ts";
import { isVerifierOf, readParameter, requireParameter } from "./parameters.ts";

const invalidGrant = (message: string) => new OAuthError("invalid_grant", message);

async function issueTokens(settings: Settings, claims: RefreshClaims): Promise<OAuthTokens> {
  const { organizationId, hash } = claims;
  return {
    access_token: await accessToken.create(settings, { organizationId, hash }, Date.now()),
    token_type: "Bearer",
    expires_in: accessToken.lifetimeSeconds,
    refresh_token: await refreshToken.create(settings, claims, Date.now()),
  };
}

async function checkClient(form: URLSearchParams, clientHash: string): Promise<void> {
  if ((await sha256(requireParameter(form, "client_id"))) !== clientHash)
    throw invalidGrant("This was issued to another `client_id`.");
}

/** Makes the key that a user consented to. A second exchange of one code revokes that key. */
export async function exchangeCode(
  { env, settings }: RequestContext,
  form: URLSearchParams,
): Promise<OAuthTokens> {
  const code = await authorizationCode.read(settings, requireParameter(form, "code"), Date.now());
  if (!code) throw invalidGrant("This code has expired, or is not this gateway's.");
  const { organizationId, hash, clientHash, cap } = code;
  await checkClient(form, clientHash);
  // OAuth 2.1 lets an app leave `redirect_uri` out here, because PKCE already ties the code to its request.
  const redirectUri = readParameter(form, "redirect_uri");
  if (redirectUri !== undefined && (await sha256(redirectUri)) !== code.redirectHash)
    throw invalidGrant("`redirect_uri` is not the one that this code was sent to.");
  if (!(await isVerifierOf(requireParameter(form, "code_verifier"), code.codeChallenge)))
    throw invalidGrant("`code_verifier` does not match the `code_challenge`.");

  const account = accountStub(env, organizationId);
  const keyRequest: KeyRequest = {
    name: code.clientName,
    policy: { limits: [{ metric: "usd", window: cap.window, max: cap.usd }] },
  };
  // The `Account` remembers an idempotency key for longer than a code lasts, and answers a repeat with the first nonce.
  const nonce = crypto.randomUUID();
  const idempotency = { key: `oauth/${hash}`, fingerprint: "" };
  const issued = await account
    .createKey(memberCredential(code.userId, "member"), keyRequest, {
      secret: { hash, hint: APP_KEY_HINT },
      nonce,
      idempotency,
    })
    .catch((error) => {
      const isRefused = error instanceof CapstanError && error.status < 429;
      throw isRefused ? invalidGrant("The user can no longer make keys for this organization.") : error;
    });
  if (issued.nonce !== nonce) {
    await account.surrenderKey(hash);
    throw invalidGrant("This code was already used, so the access that it gave has ended. Connect again.");
  }
  return issueTokens(settings, { organizationId, hash, clientHash, serial: 0 });
}

export async function exchangeRefreshToken(
  { env, settings }: RequestContext,
  form: URLSearchParams,
): Promise<OAuthTokens> {
  const claims = await refreshToken.read(settings, requireParameter(form, "refresh_token"), Date.now());
  if (!claims) throw invalidGrant("This refresh token has expired, or is not this gateway's.");
  await checkClient(form, claims.clientHash);
  const serial = await accountStub(env, claims.organizationId).useRefreshToken(claims.hash, claims.serial);
  if (serial === null) throw invalidGrant("This app's access has ended. Connect again.");
  return issueTokens(settings, { ...claims, serial });
}

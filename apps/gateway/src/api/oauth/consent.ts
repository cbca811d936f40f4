// The browser's part of the flow: from the app's request, through the dashboard's consent page, back to the app.
import {
  CapstanError,
  ConsentDecision,
  ConsentOutcome,
  ConsentQuery,
  ConsentRequest,
  LIMITS,
} from "@capstan/protocol";
import { base64url } from "jose";
import { authorizationCode, consentToken } from "../../auth/oauth-tokens.ts";
import { sha256 } from "../../platform/hmac.ts";
import { anyone, requireSignedInMember, signedIn } from "../http/access.ts";
import { throttle } from "../http/rate-limits.ts";
import { type RequestContext, requestOrigin, route } from "../http/route.ts";
import { type Client, readClient } from "./clients.ts";
import { OAuthError } from "./errors.ts";
import { decodeText, readCodeChallenge, readParameter, requireParameter } from "./parameters.ts";
import { buildRedirect, describeDestination, findRedirectProblem, isListedRedirect } from "./redirects.ts";

const invalid = (message: string) => new CapstanError("invalid_input", message);

function checkRequestSize(query: string): void {
  if (query.length > LIMITS.oauthQueryCharacters)
    throw invalid(`An app's request may be at most ${LIMITS.oauthQueryCharacters} characters.`);
}

/** An app with one redirect URI may leave it out. */
function readRedirectUri(parameters: URLSearchParams, { redirectUris }: Client): string {
  const only = redirectUris.length === 1 ? redirectUris[0] : undefined;
  const address =
    readParameter(parameters, "redirect_uri") ?? only ?? requireParameter(parameters, "redirect_uri");
  const problem = isListedRedirect(address, redirectUris)
    ? findRedirectProblem(address)
    : "is not one that the app registered";
  if (problem) throw invalid(`The app's \`redirect_uri\` ${problem}.`);
  return address;
}

/** Throws if the app or its redirect URI is at fault, since there is then nowhere safe to send an answer. */
async function readConsentRequest(
  { request, settings }: RequestContext,
  parameters: URLSearchParams,
  userId: string,
): Promise<ConsentRequest> {
  const origin = requestOrigin(request);
  const clientId = requireParameter(parameters, "client_id");
  const client = await readClient(clientId, settings);
  const back = {
    redirectUri: readRedirectUri(parameters, client),
    state: readParameter(parameters, "state"),
  };
  const asker = {
    client_name: client.name,
    client_host: client.host,
    ...describeDestination(back.redirectUri),
  };
  try {
    const codeChallenge = readCodeChallenge(parameters, origin);
    const asked = { userId, clientHash: await sha256(clientId), clientName: client.name, codeChallenge };
    const token = await consentToken.create(settings, { ...asked, ...back }, Date.now());
    return { ...asker, status: "pending", token };
  } catch (error) {
    if (!(error instanceof OAuthError)) throw error;
    const redirect_to = buildRedirect(back, origin, error.reply);
    return { ...asker, status: "invalid", message: error.message, redirect_to };
  }
}

export const consentRoutes = [
  route({
    id: "authorize",
    method: "GET",
    path: "/oauth/authorize",
    summary: "Ask a user to connect an app",
    description:
      "A browser opens this with `response_type=code`, `client_id`, `redirect_uri`, `code_challenge`, `code_challenge_method=S256`, `resource` and `state`.",
    access: anyone,
    otherReplies: { 302: { description: "Leads to the consent page." } },
    // Nothing is checked until a user has signed in, so a stranger can make the gateway neither fetch nor redirect.
    // The request is encoded so that it comes through the sign-in pages unchanged.
    async handle({ request, hono }) {
      const query = new URL(request.url).search.slice(1);
      checkRequestSize(query);
      return hono.redirect(`/connect?request=${base64url.encode(query)}`);
    },
  }),

  route({
    id: "readConsentRequest",
    method: "POST",
    path: "/v1/session/consent/request",
    summary: "Read which app asks to connect",
    access: signedIn,
    body: ConsentQuery,
    reply: ConsentRequest,
    async handle({ caller, body, ...context }) {
      await throttle(context, "consent", caller.id);
      const query = decodeText(body.request);
      if (!query) throw invalid("This is not an app's request. Start again from the app.");
      checkRequestSize(query);
      return readConsentRequest(context, new URLSearchParams(query), caller.id).catch((error) => {
        throw error instanceof OAuthError ? invalid(`In the app's request, ${error.message}`) : error;
      });
    },
  }),

  route({
    id: "decideConsentRequest",
    method: "POST",
    path: "/v1/session/consent/decision",
    summary: "Connect an app to the organization named in `Capstan-Organization`, or deny it",
    description: "The key is made when the app exchanges its code.",
    access: signedIn,
    body: ConsentDecision,
    reply: ConsentOutcome,
    async handle({ caller, body, ...context }) {
      const { request, env, settings } = context;
      await throttle(context, "consent", caller.id);
      const consent = await consentToken.read(settings, body.token, Date.now());
      if (consent?.userId !== caller.id)
        throw invalid("This page has expired, or was opened by another user. Reload it.");
      const answer = (fields: Record<string, string>) => ({
        redirect_to: buildRedirect(consent, requestOrigin(request), fields),
      });
      if (!body.approve) return answer(new OAuthError("access_denied", "The user denied the request.").reply);

      const { account, key, organizationId } = await requireSignedInMember(request, env, "member");
      await account.identify(key);
      const { redirectUri, state: _, ...asked } = consent;
      // The key has no secret of its own, so its hash is of a value that nobody keeps.
      const hash = await sha256(crypto.randomUUID());
      const claims = {
        ...asked,
        organizationId,
        hash,
        redirectHash: await sha256(redirectUri),
        cap: body.cap,
      };
      return answer({ code: await authorizationCode.create(settings, claims, Date.now()) });
    },
  }),
];

import { z } from "zod";
import { deletedReply } from "../fields.ts";
import { LIMITS } from "../limits.ts";
import { hasMicroPrecision } from "../money/usd.ts";
import { Window } from "../policy/policy.ts";
import { Key } from "./key.ts";

const Urls = z.array(z.string());
const Names = z.array(z.string());

export const ProtectedResourceMetadata = z.object({
  resource: z.string(),
  resource_name: z.string(),
  authorization_servers: Urls,
  bearer_methods_supported: Names,
});

export const AuthorizationServerMetadata = z.object({
  issuer: z.string(),
  authorization_endpoint: z.string(),
  token_endpoint: z.string(),
  registration_endpoint: z.string(),
  revocation_endpoint: z.string(),
  response_types_supported: Names,
  response_modes_supported: Names,
  grant_types_supported: Names,
  code_challenge_methods_supported: Names,
  token_endpoint_auth_methods_supported: Names,
  revocation_endpoint_auth_methods_supported: Names,
  authorization_response_iss_parameter_supported: z.boolean(),
  client_id_metadata_document_supported: z.boolean(),
});

/** What an app says about itself. Other fields are ignored, as RFC 7591 requires. */
export const OAuthClientMetadata = z.object({
  client_name: z.string().nullish(),
  redirect_uris: z.array(z.string().max(LIMITS.urlCharacters)).min(1).max(LIMITS.oauthRedirectUris),
});
export type OAuthClientMetadata = z.infer<typeof OAuthClientMetadata>;

export const RegisteredOAuthClient = z.object({
  client_id: z.string(),
  client_name: z.string(),
  redirect_uris: Urls,
  grant_types: Names,
  response_types: Names,
  token_endpoint_auth_method: z.literal("none"),
});

export const OAuthTokens = z.object({
  access_token: z.string().describe("It works only at `/mcp`."),
  token_type: z.literal("Bearer"),
  expires_in: z.int(),
  refresh_token: z.string().describe("Each use replaces it."),
});
export type OAuthTokens = z.infer<typeof OAuthTokens>;

export const OAuthErrorReply = z.object({
  error: z.enum([
    "access_denied",
    "invalid_client_metadata",
    "invalid_grant",
    "invalid_redirect_uri",
    "invalid_request",
    "invalid_target",
    "unsupported_grant_type",
    "unsupported_response_type",
  ]),
  error_description: z.string(),
});
export type OAuthErrorReply = z.infer<typeof OAuthErrorReply>;

export const ConsentQuery = z.strictObject({
  request: z.string().describe("The `request` in the address that `/oauth/authorize` leads to."),
});

const Asker = z.object({
  client_name: z.string().describe("The app's own text, which nobody has checked."),
  client_host: z.string().nullable().describe("The host that publishes the app's details, if one does."),
  destination: z.string().describe("The scheme, host and port that the browser will be sent to."),
  is_local: z.boolean().describe("Whether the destination is a program on the user's own machine."),
});

export const ConsentRequest = z.union([
  Asker.extend({ status: z.literal("pending"), token: z.string().describe("To send with the decision.") }),
  Asker.extend({
    status: z.literal("invalid"),
    message: z.string(),
    redirect_to: z.string().describe("Tells the app what was wrong."),
  }),
]);
export type ConsentRequest = z.infer<typeof ConsentRequest>;

export const SpendingCap = z.strictObject({
  usd: z.number().positive().max(LIMITS.amountUsd).refine(hasMicroPrecision, "must have at most 6 decimals"),
  window: Window.extract(["day", "week", "month", "lifetime"]),
});
export type SpendingCap = z.infer<typeof SpendingCap>;

export const ConsentDecision = z.discriminatedUnion("approve", [
  z.strictObject({ token: z.string(), approve: z.literal(true), cap: SpendingCap }),
  z.strictObject({ token: z.string(), approve: z.literal(false) }),
]);
export type ConsentDecision = z.infer<typeof ConsentDecision>;

export const ConsentOutcome = z.object({ redirect_to: z.string().describe("Where to send the browser.") });
export type ConsentOutcome = z.infer<typeof ConsentOutcome>;

export const ConnectedApp = z.object({
  id: z.string().describe("The id of the key that the consent made."),
  object: z.literal("connected_app"),
  name: Key.shape.name,
  status: Key.shape.status,
  limits: Key.shape.limits.describe(
    "The cap and any limit that an admin added, with how much of each is used.",
  ),
  last_used_at: Key.shape.last_used_at,
  created_at: Key.shape.created_at,
});
export type ConnectedApp = z.infer<typeof ConnectedApp>;

export const DisconnectedApp = deletedReply("connected_app");
export type DisconnectedApp = z.infer<typeof DisconnectedApp>;

import { AuthorizationServerMetadata, ProtectedResourceMetadata } from "@capstan/protocol";
import { anyone } from "../http/access.ts";
import { requestOrigin, route } from "../http/route.ts";
import { RESOURCE_PATH } from "./parameters.ts";

const ROOT_METADATA_PATH = "/.well-known/oauth-protected-resource";
export const RESOURCE_METADATA_PATH = ROOT_METADATA_PATH + RESOURCE_PATH;

export const GRANT_TYPES = ["authorization_code", "refresh_token"];

const resourceMetadataRoute = (id: string, path: string, summary: string) =>
  route({
    id,
    method: "GET",
    path,
    summary,
    access: anyone,
    reply: ProtectedResourceMetadata,
    handle: async ({ request }) => ({
      resource: requestOrigin(request) + RESOURCE_PATH,
      resource_name: "Capstan",
      authorization_servers: [requestOrigin(request)],
      bearer_methods_supported: ["header"],
    }),
  });

export const metadataRoutes = [
  resourceMetadataRoute("getResourceMetadata", RESOURCE_METADATA_PATH, "Read who issues tokens for `/mcp`"),
  resourceMetadataRoute(
    "getRootResourceMetadata",
    ROOT_METADATA_PATH,
    "Read the same, for a client that looks at the root",
  ),

  route({
    id: "getAuthorizationServerMetadata",
    method: "GET",
    path: "/.well-known/oauth-authorization-server",
    summary: "Read the OAuth endpoints, and what they support",
    access: anyone,
    reply: AuthorizationServerMetadata,
    async handle({ request }) {
      const issuer = requestOrigin(request);
      return {
        issuer,
        authorization_endpoint: `${issuer}/oauth/authorize`,
        token_endpoint: `${issuer}/oauth/token`,
        registration_endpoint: `${issuer}/oauth/register`,
        revocation_endpoint: `${issuer}/oauth/revoke`,
        response_types_supported: ["code"],
        response_modes_supported: ["query"],
        grant_types_supported: GRANT_TYPES,
        code_challenge_methods_supported: ["S256"],
        token_endpoint_auth_methods_supported: ["none"],
        revocation_endpoint_auth_methods_supported: ["none"],
        authorization_response_iss_parameter_supported: true,
        client_id_metadata_document_supported: true,
      };
    },
  }),
];

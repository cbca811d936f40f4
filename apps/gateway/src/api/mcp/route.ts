import { z } from "zod";
import type { Identity } from "../../account/organization.ts";
import { type Access, anyKey, type TypedCaller } from "../http/access.ts";
import { route, TOLERANT_QUERY } from "../http/route.ts";
import { findOAuthCaller } from "../oauth/resource.ts";
import { findOriginRefusal } from "./origin.ts";

const identify: typeof anyKey.check = async (request, env) =>
  (await findOAuthCaller(request, env)) ?? anyKey.check(request, env);

/** Admits any key or OAuth token. Only a browser token may come from another site's page, and its own `origins` say from which. */
const mcpAccess: Access<TypedCaller & Identity> = {
  ...anyKey,
  async check(request, env) {
    const originRefusal = findOriginRefusal(request);
    const caller = await identify(request, env).catch((error) => {
      throw originRefusal ?? error;
    });
    if (originRefusal && caller.type !== "token") throw originRefusal;
    // A client signs in again only after an HTTP 401, so a revoked key must be refused before any tool runs.
    return { ...caller, ...(await caller.account.identify(caller.key)) };
  },
};

const JSON_RPC_ERROR = { description: "A JSON-RPC error." };

export const mcpRoute = route({
  id: "callMcp",
  method: "POST",
  path: "/mcp",
  summary: "Send a message of the Model Context Protocol",
  description:
    "Streamable HTTP with no sessions, in the revisions 2026-07-28 and 2025-11-25. `tools/list` describes the tools.",
  access: mcpAccess,
  query: TOLERANT_QUERY,
  documentedBody: z.looseObject({
    jsonrpc: z.literal("2.0"),
    id: z.union([z.string(), z.int()]).optional(),
    method: z.string(),
    params: z.record(z.string(), z.unknown()).optional(),
  }),
  example: { jsonrpc: "2.0", id: 1, method: "tools/list" },
  reply: z.looseObject({ jsonrpc: z.literal("2.0") }),
  otherReplies: {
    200: { description: "The reply, as JSON or as events.", mediaType: "text/event-stream" },
    202: { description: "A notification was accepted." },
    400: JSON_RPC_ERROR,
    404: JSON_RPC_ERROR,
    406: JSON_RPC_ERROR,
  },
  async handle({ caller, hono, request, env, settings }) {
    // The SDK and the tools are imported on first use, so no other route waits for them to load.
    const { serveMcp } = await import("./server.ts");
    return serveMcp({ hono, request, env, settings }, caller);
  },
});

/** A 405 tells a client of the 2025 revisions that there is no stream to open and no session to end. */
export const refuseOtherMethods = (): Response =>
  Response.json(
    { jsonrpc: "2.0", error: { code: -32_000, message: "This MCP server takes only POST." } },
    { status: 405, headers: { Allow: "POST" } },
  );

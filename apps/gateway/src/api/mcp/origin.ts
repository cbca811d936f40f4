import { CapstanError } from "@capstan/protocol";
import { LOOPBACK_HOSTS } from "../oauth/redirects.ts";

/** A hosted connector calls from its own servers, and may name its site all the same. */
const CONNECTOR_ORIGINS = ["https://claude.ai", "https://chatgpt.com"];

/**
 * The gateway's own origin counts only over HTTPS. Over HTTP, a page whose name has been pointed at the gateway's
 * address sends an `Origin` that matches its `Host`.
 */
function isTrusted(origin: string, gatewayUrl: string): boolean {
  const url = URL.parse(origin);
  if (url?.origin !== origin) return false;
  if (url.protocol === "https:" && origin === new URL(gatewayUrl).origin) return true;
  return LOOPBACK_HOSTS.includes(url.hostname) || CONNECTOR_ORIGINS.includes(origin);
}

/** Returns the refusal for a request from another site's page, which MCP requires against DNS rebinding. */
export function findOriginRefusal({ headers, url }: Request): CapstanError | undefined {
  const origin = headers.get("Origin");
  if (origin === null || isTrusted(origin, url)) return undefined;
  const message = `A page at ${origin.slice(0, 200)} may call /mcp only with a token from POST /v1/tokens.`;
  return new CapstanError("forbidden", message, { param: "Origin" });
}

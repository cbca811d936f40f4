import type { Env } from "../env.ts";
import { settingsOf } from "../settings.ts";

const API_PATH = /^\/(v1|queue|replicate|media|api|assets)(\/|$)/;

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "font-src 'self'",
  "connect-src 'self'",
  "img-src 'self' blob:",
  "media-src 'self' blob:",
  "form-action 'self'",
  "base-uri 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join("; ");

/** The dashboard has a route for every address that a browser asks for. A program gets a 404 that it can parse. */
export function wantsPage({ method, url, headers }: Request): boolean {
  const { pathname } = new URL(url);
  if ((method !== "GET" && method !== "HEAD") || API_PATH.test(pathname)) return false;
  return pathname === "/" || (headers.get("Accept")?.includes("text/html") ?? false);
}

export async function dashboardPage(request: Request, env: Env): Promise<Response> {
  // A gateway that cannot work says why here too.
  settingsOf(env);
  const page = await env.ASSETS.fetch(new URL("/", request.url));
  return new Response(page.body, {
    status: page.status,
    headers: {
      "Content-Type": "text/html; charset=utf-8",
      "Content-Security-Policy": POLICY,
      "Referrer-Policy": "same-origin",
      "X-Content-Type-Options": "nosniff",
      "Cache-Control": "no-cache",
    },
  });
}

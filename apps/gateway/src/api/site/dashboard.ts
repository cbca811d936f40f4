import { type Env, readSettings } from "../../platform/env.ts";

const CONTENT_SECURITY_POLICY = [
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

const API_PATH = /^\/(v1|queue|replicate|fal|media|api)(\/|$)/;

async function dashboardPage(request: Request, env: Env): Promise<Response> {
  // This throws if the gateway is misconfigured, so that a browser is shown the reason too.
  readSettings(env);
  const page = await env.ASSETS.fetch(new URL("/", request.url));
  return new Response(page.body, {
    status: page.status,
    headers: {
      "Content-Type": "text/html; charset=utf-8",
      "Content-Security-Policy": CONTENT_SECURITY_POLICY,
      "Referrer-Policy": "same-origin",
      "X-Content-Type-Options": "nosniff",
      "Cache-Control": "no-cache",
    },
  });
}

/**
 * Serves a file of the dashboard, or its HTML page. A browser gets the page for any unknown path, because the
 * dashboard does its own routing. For other clients this returns undefined, so they get a 404 that they can
 * parse. On Cloudflare the files are served without calling the Worker.
 */
export async function serveDashboard(request: Request, env: Env): Promise<Response | undefined> {
  const { pathname } = new URL(request.url);
  if (API_PATH.test(pathname)) return undefined;
  if (pathname === "/") return dashboardPage(request, env);
  const file = await env.ASSETS.fetch(request);
  if (file.status !== 404) return new Response(file.body, file);
  return request.headers.get("Accept")?.includes("text/html") ? dashboardPage(request, env) : undefined;
}

import { CapstanError, RESTRICTION_HEADER, SKIPPED_HEADER } from "@capstan/protocol";
import { Hono } from "hono";
import { cors } from "hono/cors";
import { getPath } from "hono/utils/url";
import { AUTH_PATH } from "../auth/session.ts";
import { newId } from "../platform/ids.ts";
import { awaitRestore } from "./backup/await-restore.ts";
import { drainUnreadBody, releaseMemory } from "./http/buffering.ts";
import { asRefusal, errorResponse } from "./http/errors.ts";
import { requireHttps } from "./http/https.ts";
import { RATE_LIMIT_HEADERS, rateLimitHeaders } from "./http/rate-limits.ts";
import type { HonoEnv, Route } from "./http/route.ts";
import { toWarningHeader, WARNING_HEADER } from "./http/warning-header.ts";
import { mcpRoute, refuseOtherMethods } from "./mcp/route.ts";
import { addBearerChallenge } from "./oauth/resource.ts";
import { explainUnsupportedRoute } from "./openai/compatibility.ts";
import { toReplicatePath } from "./replicate/base-url.ts";
import { ROUTES, SECTIONS } from "./sections.ts";
import { serveAuth } from "./sign-in/better-auth.ts";
import { serveDashboard } from "./site/dashboard.ts";
import { docsPage } from "./site/docs.ts";
import { openApiDocument } from "./site/openapi.ts";

const VALID_REQUEST_ID = /^[\w.:=+/-]{1,128}$/;
const EXPOSED_HEADERS = [
  "X-Request-Id",
  "X-Fal-Request-Id",
  "Retry-After",
  "WWW-Authenticate",
  "X-Should-Retry",
  ...RATE_LIMIT_HEADERS,
  SKIPPED_HEADER,
  RESTRICTION_HEADER,
  WARNING_HEADER,
  "Content-Range",
  "Accept-Ranges",
  "ETag",
].join(",");

const toHonoPath = ({ path, rest }: Route): string =>
  path.replace(/\{(\w+)\}/g, (_, name) => (name === rest ? `:${name}{.+}` : `:${name}`));

export const app = new Hono<HonoEnv>({ getPath: (request) => toReplicatePath(getPath(request)) });

app.use(async (hono, next) => {
  const clientRequestId = hono.req.header("X-Request-Id") ?? "";
  const requestId = VALID_REQUEST_ID.test(clientRequestId) ? clientRequestId : newId("req");
  hono.set("requestId", requestId);
  hono.set("arrivedMs", Date.now());
  await next();
  releaseMemory(hono.req.raw);
  if (hono.res.status >= 400) await drainUnreadBody(hono.req.raw);
  const { headers } = hono.res;
  headers.set("X-Request-Id", requestId);
  // Any origin may call with a key. CORS credentials are not allowed, so another site cannot use a session cookie.
  // The one exception is a prediction's stream, which reads no cookie and sets these headers itself.
  if (!headers.has("Access-Control-Allow-Credentials")) headers.set("Access-Control-Allow-Origin", "*");
  headers.set("Access-Control-Expose-Headers", EXPOSED_HEADERS);
  for (const [name, value] of rateLimitHeaders(hono.var.limits ?? [], Date.now())) headers.set(name, value);
  if (hono.var.warnings?.length) headers.set(WARNING_HEADER, toWarningHeader(hono.var.warnings));
  if (!headers.has("Cache-Control")) headers.set("Cache-Control", "no-store");
});

app.use(requireHttps, awaitRestore);

// The CORS middleware handles only preflights, because it copies every response that passes through it.
app.options("*", cors({ maxAge: 86_400 }));

app.use(mcpRoute.path, addBearerChallenge);
for (const route of ROUTES) app.on(route.method, toHonoPath(route), route.serve);
app.all(mcpRoute.path, refuseOtherMethods);

let document: object | undefined;
app.get("/openapi.json", () => {
  document ??= openApiDocument(SECTIONS);
  return Response.json(document);
});
app.get("/docs", docsPage);
app.on(["GET", "POST"], `${AUTH_PATH}/*`, ({ req, env }) => serveAuth(req.raw, env));

app.get("*", async ({ req, env }, next) => (await serveDashboard(req.raw, env)) ?? next());

app.notFound(({ req }) => {
  const message =
    explainUnsupportedRoute(req.path) ??
    `There is no route ${req.method} ${req.path.slice(0, 200)}. /docs lists them all.`;
  return errorResponse(new CapstanError("not_found", message), req.path);
});
app.onError((error, hono) => errorResponse(asRefusal(error, hono.var.requestId), hono.req.path));

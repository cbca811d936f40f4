import { CapstanError, RESTRICTION_HEADER, SKIPPED_HEADER } from "@capstan/protocol";
import { Hono } from "hono";
import { cors } from "hono/cors";
import { newId } from "../ids.ts";
import { AUTH_PATH } from "../users/visitor.ts";
import { serveAuth } from "./auth.ts";
import { endTurn } from "./buffering.ts";
import { serveDashboard } from "./dashboard.ts";
import { docsPage } from "./docs.ts";
import { asRefusal, errorResponse } from "./errors.ts";
import { whyMissing } from "./openai/missing.ts";
import { openApiDocument } from "./openapi.ts";
import { RATE_LIMIT_HEADERS, rateLimitHeaders } from "./rate-limit-headers.ts";
import type { HonoEnv, Route } from "./route.ts";
import { ROUTES, SECTIONS } from "./sections.ts";
import { drainUnreadBody } from "./unread-body.ts";

const SANE_REQUEST_ID = /^[\w.:=+/-]{1,128}$/;
const EXPOSED_HEADERS = [
  "X-Request-Id",
  "Retry-After",
  "X-Should-Retry",
  ...RATE_LIMIT_HEADERS,
  SKIPPED_HEADER,
  RESTRICTION_HEADER,
  "Content-Range",
  "Accept-Ranges",
  "ETag",
].join(",");

const patternOf = ({ path, rest }: Route): string =>
  path.replace(/\{(\w+)\}/g, (_, name) => (name === rest ? `:${name}{.+}` : `:${name}`));

export const app = new Hono<HonoEnv>();

app.use(async (context, next) => {
  const given = context.req.header("X-Request-Id") ?? "";
  const requestId = SANE_REQUEST_ID.test(given) ? given : newId("req");
  context.set("requestId", requestId);
  await next();
  endTurn(context.req.raw);
  if (context.res.status >= 400) await drainUnreadBody(context.req.raw);
  const { headers } = context.res;
  headers.set("X-Request-Id", requestId);
  // Any origin may call with a key. Credentials are not allowed, so no page can ride on a cookie.
  headers.set("Access-Control-Allow-Origin", "*");
  headers.set("Access-Control-Expose-Headers", EXPOSED_HEADERS);
  for (const [name, value] of rateLimitHeaders(context.var.limits ?? [], Date.now()))
    headers.set(name, value);
  if (!headers.has("Cache-Control")) headers.set("Cache-Control", "no-store");
});

// For preflights only, because this middleware copies every response that passes through it.
app.options("*", cors({ maxAge: 86_400 }));

for (const route of ROUTES) app.on(route.method, patternOf(route), route.serve);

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
    whyMissing(req.path) ??
    `There is no route ${req.method} ${req.path.slice(0, 200)}. /docs lists them all.`;
  return errorResponse(new CapstanError("not_found", message), req.path);
});
app.onError((error, context) => errorResponse(asRefusal(error, context.var.requestId), context.req.path));

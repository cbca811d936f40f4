import { CapstanError, type ErrorCode, type LimitStatus, type List, parseInput } from "@capstan/protocol";
import type { Context } from "hono";
import { z } from "zod";
import type { Sending } from "../../account/jobs/retries.ts";
import { type Env, readSettings, type Settings } from "../../platform/env.ts";
import type { Page } from "../../platform/page.ts";
import type { Access } from "./access.ts";
import { JSON_LIMIT, type JsonLimit, readJson } from "./json-body.ts";

export type HonoEnv = {
  Bindings: Env;
  Variables: {
    requestId: string;
    arrivedMs: number;
    limits?: LimitStatus[];
    warnings?: string[];
    /** This is set once the request has submitted a job. */
    sending?: Sending;
  };
};

type ParamNames<Path> = Path extends `${string}{${infer Name}}${infer Rest}`
  ? Name | ParamNames<Rest>
  : never;

/** Every route's handler is given these fields. */
export interface RequestContext {
  hono: Context<HonoEnv>;
  request: Request;
  env: Env;
  settings: Settings;
}

/** The parts of a route that the OpenAPI document is built from. */
export interface RouteDescription {
  id: string;
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** Path parameters are written as `{name}`. */
  path: string;
  /** The name of the path parameter that may contain slashes. */
  rest?: string;
  summary: string;
  description?: string;
  access: Access<unknown>;
  query?: z.ZodObject;
  body?: z.ZodType;
  /** The schema to document instead of `body`, for a route whose handler does part of the validation. */
  documentedBody?: z.ZodType;
  /** A valid body to show in the documentation. */
  example?: unknown;
  /** The media types of a body that the handler reads for itself. */
  rawBody?: string[];
  /** Whether the route honours `Idempotency-Key`. */
  idempotent?: boolean;
  /** The schema of a successful JSON reply. */
  reply?: z.ZodType;
  /** The HTTP status of that reply. It defaults to 200. */
  status?: number;
  /** The schema of a 400 reply, for a route whose standard sets its own. */
  badRequestReply?: z.ZodType;
  /** The route's other successful replies, by HTTP status. */
  otherReplies?: Record<number, { description: string; mediaType?: string }>;
}

export interface Route extends RouteDescription {
  serve(hono: Context<HonoEnv>): Promise<Response>;
  /** Runs the handler of a GET route with no path parameters, for a caller that another route has admitted. */
  readAs(context: RequestContext, caller: unknown, query: object): Promise<unknown>;
}

interface Definition<
  Path extends string,
  Caller,
  Query extends z.ZodObject,
  Body extends z.ZodType,
  Reply extends z.ZodType,
> extends RouteDescription {
  path: Path;
  access: Access<Caller>;
  query?: Query;
  body?: Body;
  example?: z.input<Body>;
  bodyLimit?: JsonLimit;
  reply?: Reply;
  handle(
    call: RequestContext & {
      caller: Caller;
      params: Record<ParamNames<Path>, string>;
      query: z.output<Query>;
      body: z.output<Body>;
    },
  ): Promise<z.output<Reply> | Response>;
}

const VALIDATION_CODES: readonly ErrorCode[] = ["invalid_input", "model_not_found", "payload_too_large"];

/** A query schema that ignores every parameter instead of refusing it. */
export const TOLERANT_QUERY = z.object({});
const NO_QUERY = z.strictObject({});

/** Defines a route. The one definition supplies its access check, validation, types and documentation. */
export function route<
  Path extends string,
  Caller,
  Query extends z.ZodObject,
  Body extends z.ZodType,
  Reply extends z.ZodType = z.ZodNever,
>({ handle, bodyLimit = JSON_LIMIT, ...description }: Definition<Path, Caller, Query, Body, Reply>): Route {
  const { access, query: querySchema, body: bodySchema } = description;
  // A public route ignores unexpected query parameters, because proxies and browsers add their own.
  const defaultQuerySchema = access.scheme === null || access.optional ? TOLERANT_QUERY : NO_QUERY;

  /** The handler is not awaited here, so that a large body can be freed while it waits for a job. */
  async function callHandler(hono: Context<HonoEnv>, settings: Settings, caller: Caller) {
    const { env, req } = hono;
    const query = parseInput(querySchema ?? defaultQuerySchema, req.query());
    const body = bodySchema && parseInput(bodySchema, await readJson(req.raw, bodyLimit, hono));
    const call = { hono, request: req.raw, env, settings, caller, params: req.param(), query, body };
    return handle(call as Parameters<typeof handle>[0]);
  }

  async function serve(hono: Context<HonoEnv>): Promise<Response> {
    const { env, req } = hono;
    const settings = readSettings(env);
    const caller = await access.check(req.raw, env);
    try {
      const reply = await callHandler(hono, settings, caller);
      return reply instanceof Response ? reply : Response.json(reply, { status: description.status });
    } catch (error) {
      // If the key is revoked, the caller is told that instead. Correcting the request would not help.
      if (error instanceof CapstanError && VALIDATION_CODES.includes(error.code))
        await access.confirm?.(caller);
      throw error;
    }
  }
  function readAs(context: RequestContext, caller: unknown, given: object): Promise<unknown> {
    const call = { ...context, caller, params: {}, query: parseInput(querySchema ?? NO_QUERY, given) };
    return handle(call as Parameters<typeof handle>[0]);
  }
  return { ...description, serve, readAs };
}

export const requestOrigin = (request: Request): string => new URL(request.url).origin;

export const presentPage = <Item>({ items, nextCursor }: Page<Item>): List<Item> => ({
  object: "list",
  data: items,
  has_more: nextCursor !== null,
  next_cursor: nextCursor,
});

export const presentList = <Item>(items: Item[]): List<Item> => presentPage({ items, nextCursor: null });

/** A group of routes under one heading of the API reference. */
export interface Section {
  name: string;
  description: string;
  routes: Route[];
}

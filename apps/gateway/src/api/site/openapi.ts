import { CUSTOMER_HEADER, ErrorReply, FalError, LIMITS, ReplicateError } from "@capstan/protocol";
import { z } from "zod";
import { isFalPath, isReplicatePath } from "../http/errors.ts";
import type { RouteDescription, Section } from "../http/route.ts";

type Json = Record<string, unknown>;

const bearer = (description: string) => ({ type: "http", scheme: "bearer", description });

const SECURITY_SCHEMES = {
  key: bearer(
    "An organization's key, one of its customers', or a token from `POST /v1/tokens`. `X-Api-Key` works too.",
  ),
  task: bearer("The `token` of a task from `POST /queue/inspection/next`."),
  lease: bearer("The `lease` of a job from `POST /queue/next`."),
  session: {
    type: "apiKey",
    in: "cookie",
    name: "capstan.session_token",
    description: "The dashboard's own sign-in. It works from the gateway's pages only.",
  },
  operator: bearer("The gateway's `OPERATOR_KEY`."),
};

const IDEMPOTENCY_KEY = {
  name: "Idempotency-Key",
  in: "header",
  description: "A repeat with the same key within 24 hours gives the same resource.",
  schema: { type: "string", minLength: 1, maxLength: LIMITS.idempotencyKeyCharacters },
};

const CUSTOMER = {
  name: CUSTOMER_HEADER,
  in: "header",
  description: "The `customer_id` of a customer to act for, percent-encoded.",
  schema: { type: "string", minLength: 1 },
};

const BYTES = { schema: { type: "string", format: "binary" } };
const TEXT = { type: "string" };
const EVENT = { schema: { type: "object", properties: { event: TEXT, id: TEXT, data: TEXT } } };
const FORM = { schema: { type: "object", properties: { file: BYTES.schema }, required: ["file"] } };

/** Converts zod schemas to JSON Schema, and collects those that have an id as OpenAPI components. */
class Components {
  readonly schemas: Json = {};

  convert(schema: z.ZodType, io: "input" | "output"): Json {
    const converted = z.toJSONSchema(z.object({ root: schema }), {
      io,
      override: ({ zodSchema, jsonSchema }) => {
        // Replies gain fields over time, so a client generated from this document must allow more.
        if (io === "output" && jsonSchema.additionalProperties === false)
          delete jsonSchema.additionalProperties;
        // zod leaves out the default of a field that accepts several spellings.
        if (zodSchema instanceof z.ZodDefault) jsonSchema.default = zodSchema.def.defaultValue;
      },
    });
    const { $defs, properties } = JSON.parse(
      JSON.stringify(converted).replaceAll("#/$defs/", "#/components/schemas/"),
    );
    Object.assign(this.schemas, $defs);
    return properties.root;
  }

  json(schema: z.ZodType, io: "input" | "output", example?: unknown): Json {
    return { "application/json": { schema: this.convert(schema, io), example } };
  }
}

function describeParameters(route: RouteDescription, components: Components): Json[] {
  const inPath = [...route.path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({
    name,
    in: "path",
    required: true,
    schema: { type: "string" },
  }));
  const inQuery = Object.entries(route.query?.shape ?? {}).map(([name, field]) => {
    const { description, ...schema } = components.convert(field, "input");
    return { name, in: "query", required: !field.safeParse(undefined).success, description, schema };
  });
  const takesCustomer = route.access.optional || route.access.keyTypes?.includes("customer");
  return [
    ...inPath,
    ...inQuery,
    ...(route.idempotent ? [IDEMPOTENCY_KEY] : []),
    ...(takesCustomer ? [CUSTOMER] : []),
  ];
}

function errorSchema(path: string): z.ZodType {
  if (isFalPath(path)) return FalError;
  return isReplicatePath(path) ? ReplicateError : ErrorReply;
}

function describeOperation(route: RouteDescription, tag: string, components: Components): Json {
  const { access, rawBody, reply, otherReplies = {}, status: success = 200 } = route;
  const body = route.documentedBody ?? route.body;
  const roles = access.keyTypes && `Keys: ${access.keyTypes.map((type) => `\`${type}\``).join(", ")}.`;
  const rawContent = rawBody?.map((type) => [type, type === "multipart/form-data" ? FORM : BYTES]);
  const content = (body ?? rawContent) && {
    ...Object.fromEntries(rawContent ?? []),
    ...(body && components.json(body, "input", route.example)),
  };
  const successes: typeof otherReplies = reply
    ? { [success]: { description: "Success." }, ...otherReplies }
    : otherReplies;
  const replies = Object.entries(successes).map(([status, { description, mediaType }]) => {
    const json = Number(status) === success && reply ? components.json(reply, "output") : undefined;
    return [
      status,
      {
        description,
        content: mediaType
          ? { ...json, [mediaType]: mediaType === "text/event-stream" ? EVENT : BYTES }
          : json,
      },
    ];
  });
  return {
    operationId: route.id,
    tags: [tag],
    summary: route.summary,
    description: [route.description, roles].filter(Boolean).join("\n\n"),
    security: access.scheme ? [{ [access.scheme]: [] }, ...(access.optional ? [{}] : [])] : [],
    parameters: describeParameters(route, components),
    requestBody: content && { required: !body?.safeParse({}).success, content },
    responses: {
      ...Object.fromEntries(replies),
      ...(route.badRequestReply && {
        400: { description: "A refusal.", content: components.json(route.badRequestReply, "output") },
      }),
      default: {
        description: "A refusal or a failure.",
        content: components.json(errorSchema(route.path), "output"),
      },
    },
  };
}

export function openApiDocument(sections: Section[]): Json {
  const components = new Components();
  const paths: Record<string, Json> = {};
  for (const { name, routes } of sections) {
    for (const route of routes) {
      paths[route.path] = {
        ...paths[route.path],
        [route.method.toLowerCase()]: describeOperation(route, name, components),
      };
    }
  }
  return {
    openapi: "3.1.0",
    info: {
      title: "Capstan",
      version: "1",
      description:
        "An inference marketplace. Submit a prompt, a provider's GPU renders it, and you pay for what is delivered.",
      license: { name: "Apache-2.0", identifier: "Apache-2.0" },
    },
    tags: sections.map(({ name, description }) => ({ name, description })),
    paths,
    components: { schemas: components.schemas, securitySchemes: SECURITY_SCHEMES },
  };
}

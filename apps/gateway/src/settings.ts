import { CapstanError } from "@capstan/protocol";
import { z } from "zod";
import type { Env } from "./env.ts";

const Secret = z.string().min(32);

const numeric = (schema: z.ZodNumber) =>
  z.union([z.number(), z.string().trim().min(1).transform(Number)]).pipe(schema);

const Settings = z
  .object({
    KEY_SECRET: Secret,
    TOKEN_SECRET: Secret,
    OPERATOR_KEY: Secret,
    DATABASE_URL: z.url({ protocol: /^postgres(ql)?$/ }),
    DATABASE_HTTP_ENDPOINT: z.url().optional(),
    PLATFORM_FEE_PERCENT: numeric(z.number().min(0).max(100)),
    RETENTION_SECONDS: numeric(z.int().min(1)),
    LEASE_SECONDS: numeric(z.number().min(1).max(600)),
    MAX_QUEUED_JOBS: numeric(z.int().min(1)),
    ALLOW_LOOPBACK_URLS: z.stringbool().default(false),
  })
  .transform((env) => ({
    keySecret: env.KEY_SECRET,
    tokenSecret: env.TOKEN_SECRET,
    operatorKey: env.OPERATOR_KEY,
    databaseUrl: env.DATABASE_URL,
    databaseHttpEndpoint: env.DATABASE_HTTP_ENDPOINT,
    feeShare: env.PLATFORM_FEE_PERCENT / 100,
    retentionMs: env.RETENTION_SECONDS * 1000,
    leaseMs: Math.round(env.LEASE_SECONDS * 1000),
    maxQueuedJobs: env.MAX_QUEUED_JOBS,
    allowLoopbackUrls: env.ALLOW_LOOPBACK_URLS,
  }));
export type Settings = z.output<typeof Settings>;

const parsed = new WeakMap<Env, Settings>();

/** Throws, naming each variable or secret that is missing or out of range. No secret has a default. */
export function settingsOf(env: Env): Settings {
  const known = parsed.get(env);
  if (known) return known;
  const result = Settings.safeParse(env);
  if (!result.success) {
    const names = [...new Set(result.error.issues.map((issue) => issue.path[0]))].join(", ");
    throw new CapstanError("internal_error", `The gateway's settings are missing or not valid: ${names}.`);
  }
  parsed.set(env, result.data);
  return result.data;
}

import { CapstanError, toMicros } from "@capstan/protocol";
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
    MATURITY_SECONDS: numeric(z.int().min(1)),
    PAYOUT_MINIMUM_USD: numeric(z.number().min(0.01)),
    NEW_PROVIDER_MAX_JOBS: numeric(z.int().min(1)),
    REQUIRE_PROVIDER_APPROVAL: z.stringbool(),
    LOG_LEVEL: z.enum(["info", "error"]),
    ALLOW_LOOPBACK_URLS: z.stringbool().default(false),
    STRIPE_SECRET_KEY: z
      .string()
      .regex(/^[sr]k_(live|test)_\w+$/)
      .optional(),
    STRIPE_WEBHOOK_SECRET: z.string().startsWith("whsec_").optional(),
    STRIPE_API_URL: z.url().optional(),
    PUBLIC_URL: z.url({ protocol: /^https?$/ }).optional(),
    RESEND_API_KEY: z.string().min(1).optional(),
    RESEND_API_URL: z.url().default("https://api.resend.com"),
    MAIL_FROM: z.string().includes("@").optional(),
    GITHUB_CLIENT_ID: z.string().min(1).optional(),
    GITHUB_CLIENT_SECRET: z.string().min(1).optional(),
    DEMO_TOKEN: Secret.optional(),
  })
  // With a key alone, buyers could pay and never be credited.
  .refine((env) => !env.STRIPE_SECRET_KEY || env.STRIPE_WEBHOOK_SECRET, { path: ["STRIPE_WEBHOOK_SECRET"] })
  .refine((env) => !env.RESEND_API_KEY || env.MAIL_FROM, { path: ["MAIL_FROM"] })
  // A link in a mail must not be built from a request's own `Host`.
  .refine((env) => !env.RESEND_API_KEY || env.PUBLIC_URL, { path: ["PUBLIC_URL"] })
  .refine((env) => !env.GITHUB_CLIENT_ID || env.GITHUB_CLIENT_SECRET, { path: ["GITHUB_CLIENT_SECRET"] })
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
    maturityMs: env.MATURITY_SECONDS * 1000,
    payoutMinimumMicros: toMicros(env.PAYOUT_MINIMUM_USD),
    newProviderMaxJobs: env.NEW_PROVIDER_MAX_JOBS,
    requireProviderApproval: env.REQUIRE_PROVIDER_APPROVAL,
    logsEvents: env.LOG_LEVEL === "info",
    allowLoopbackUrls: env.ALLOW_LOOPBACK_URLS,
    stripe:
      env.STRIPE_SECRET_KEY && env.STRIPE_WEBHOOK_SECRET
        ? {
            secretKey: env.STRIPE_SECRET_KEY,
            webhookSecret: env.STRIPE_WEBHOOK_SECRET,
            apiUrl: env.STRIPE_API_URL,
          }
        : null,
    mail:
      env.RESEND_API_KEY && env.MAIL_FROM && env.PUBLIC_URL
        ? {
            apiKey: env.RESEND_API_KEY,
            apiUrl: env.RESEND_API_URL,
            from: env.MAIL_FROM,
            origin: new URL(env.PUBLIC_URL).origin,
          }
        : null,
    github:
      env.GITHUB_CLIENT_ID && env.GITHUB_CLIENT_SECRET
        ? { clientId: env.GITHUB_CLIENT_ID, clientSecret: env.GITHUB_CLIENT_SECRET }
        : null,
    demoToken: env.DEMO_TOKEN,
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

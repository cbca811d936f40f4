import { z } from "zod";
import { LIMITS } from "./limits.ts";

export const GENERATED_SECRETS = ["KEY_SECRET", "TOKEN_SECRET", "OPERATOR_KEY"] as const;

/** The secrets that an operator supplies. Only `DATABASE_URL` is required. */
export const SUPPLIED_SECRETS = [
  "DATABASE_URL",
  "STRIPE_SECRET_KEY",
  "STRIPE_WEBHOOK_SECRET",
  "RESEND_API_KEY",
  "GITHUB_CLIENT_SECRET",
] as const;

/** Variables that have no value in wrangler.toml. */
export const OPTIONAL_VARIABLES = [
  "DATABASE_HTTP_ENDPOINT",
  "LOCATION_HINT",
  "AWAIT_RESTORE",
  "HTTPS_REDIRECT",
  "OBJECT_WARNING_GB",
  "OPERATOR_EMAIL",
  "STRIPE_API_URL",
  "STRIPE_TAX",
  "STRIPE_INVOICES",
  "TOP_UP_MINIMUM_USD",
  "NEW_BUYER_LIMIT_USD",
  "PUBLIC_URL",
  "RESEND_API_URL",
  "MAIL_FROM",
  "GITHUB_CLIENT_ID",
  "STORAGE_QUOTA_GB",
  "UNFUNDED_JOBS_PER_DAY",
  "UNFUNDED_MAX_SLOTS",
  "PROMOTIONAL_BUDGET_USD",
] as const;

/** The location hints that both Durable Objects and R2 accept. */
export const REGIONS = ["wnam", "enam", "weur", "eeur", "apac", "oc"] as const;
export type Region = (typeof REGIONS)[number];

const MAX_KEPT_DAYS = 3660;

const Secret = z.string().min(32);

const numeric = (schema: z.ZodNumber) =>
  z.union([z.number(), z.string().trim().min(1).transform(Number)]).pipe(schema);

/** The gateway's variables and secrets. `capstan deploy` checks them too, before they go live. */
export const GatewaySettings = z
  .object({
    KEY_SECRET: Secret,
    KEY_SECRET_PREVIOUS: Secret.optional(),
    TOKEN_SECRET: Secret,
    OPERATOR_KEY: Secret,
    DATABASE_URL: z.url({ protocol: /^postgres(ql)?$/ }),
    DATABASE_HTTP_ENDPOINT: z.url().optional(),
    LOCATION_HINT: z.enum(REGIONS).optional(),
    AWAIT_RESTORE: z.enum(["true", "false"]).optional(),
    HTTPS_REDIRECT: z.enum(["none", "pages", "all"]).default("none"),
    OBJECT_WARNING_GB: numeric(z.number().positive().max(9)).default(7),
    OPERATOR_EMAIL: z.email().optional(),
    PLATFORM_FEE_PERCENT: numeric(z.number().min(0).max(100)),
    RETENTION_SECONDS: numeric(z.int().min(1)),
    LEASE_SECONDS: numeric(z.number().min(1).max(600)),
    MAX_QUEUED_JOBS: numeric(z.int().min(1)),
    MATURITY_SECONDS: numeric(z.int().min(1)),
    // A repeated request finds its entry for a day, and looks only among those that are not archived.
    LEDGER_ARCHIVE_DAYS: numeric(z.int().min(2).max(MAX_KEPT_DAYS)).default(30),
    USAGE_ROLLUP_DAYS: numeric(z.int().min(0).max(MAX_KEPT_DAYS)).default(0),
    PAYOUT_MINIMUM_USD: numeric(z.number().min(0.01)),
    NEW_PROVIDER_MAX_JOBS: numeric(z.int().min(1)),
    REQUIRE_PROVIDER_APPROVAL: z.stringbool(),
    INSPECTION_SAMPLE_PERCENT: numeric(z.number().min(0).max(100)).default(10),
    ENFORCE_SPOT_CHECKS: z.stringbool().default(false),
    STORAGE_QUOTA_GB: numeric(z.number().min(0).max(LIMITS.storageQuotaGb)).optional(),
    UNFUNDED_JOBS_PER_DAY: numeric(z.int().min(0)).optional(),
    UNFUNDED_MAX_SLOTS: numeric(z.int().min(1)).optional(),
    PROMOTIONAL_BUDGET_USD: numeric(z.number().min(0).max(LIMITS.amountUsd)).optional(),
    LOG_LEVEL: z.enum(["info", "error"]),
    SIGN_UP: z.enum(["open", "invitation"]).default("open"),
    ALLOW_LOOPBACK_URLS: z.stringbool().default(false),
    STRIPE_SECRET_KEY: z
      .string()
      .regex(/^[sr]k_(live|test)_\w+$/)
      .optional(),
    STRIPE_WEBHOOK_SECRET: z.string().startsWith("whsec_").optional(),
    STRIPE_API_URL: z.url().optional(),
    STRIPE_TAX: z.stringbool().default(false),
    STRIPE_INVOICES: z.stringbool().default(true),
    TOP_UP_MINIMUM_USD: numeric(z.int().min(LIMITS.minTopUpUsd).max(LIMITS.maxTopUpUsd)).default(
      LIMITS.minTopUpUsd,
    ),
    NEW_BUYER_LIMIT_USD: numeric(z.int().min(1).max(LIMITS.amountUsd)).optional(),
    PUBLIC_URL: z.url({ protocol: /^https?$/ }).optional(),
    RESEND_API_KEY: z.string().min(1).optional(),
    RESEND_API_URL: z.url().default("https://api.resend.com"),
    MAIL_FROM: z.string().includes("@").optional(),
    GITHUB_CLIENT_ID: z.string().min(1).optional(),
    GITHUB_CLIENT_SECRET: z.string().min(1).optional(),
    DEMO_TOKEN: Secret.optional(),
  })
  // Without the webhook secret, buyers could pay and never be credited.
  .refine((env) => !env.STRIPE_SECRET_KEY || env.STRIPE_WEBHOOK_SECRET, { path: ["STRIPE_WEBHOOK_SECRET"] })
  // Below the minimum, nobody could ever make a first payment.
  .refine((env) => (env.NEW_BUYER_LIMIT_USD ?? Infinity) >= env.TOP_UP_MINIMUM_USD, {
    path: ["NEW_BUYER_LIMIT_USD"],
  })
  .refine((env) => !env.RESEND_API_KEY || env.MAIL_FROM, { path: ["MAIL_FROM"] })
  // A link in a mail must not be built from a request's own `Host`.
  .refine((env) => !env.RESEND_API_KEY || env.PUBLIC_URL, { path: ["PUBLIC_URL"] })
  .refine((env) => !env.GITHUB_CLIENT_ID || env.GITHUB_CLIENT_SECRET, { path: ["GITHUB_CLIENT_SECRET"] });

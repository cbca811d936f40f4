import {
  type BackupObjectType,
  CapstanError,
  GatewaySettings,
  type Region,
  toMicros,
} from "@capstan/protocol";
import type { z } from "zod";
import type { RemoteObject } from "./durable/rpc.ts";
import { DAY_MS } from "./time.ts";

/** The Worker's bindings. Variables and secrets are read through `readSettings`. */
export interface Env {
  ACCOUNT: DurableObjectNamespace<RemoteObject>;
  JOB_QUEUE: DurableObjectNamespace<RemoteObject>;
  WEBHOOK_SENDER: DurableObjectNamespace<RemoteObject>;
  RULEBOOK: DurableObjectNamespace<RemoteObject>;
  MEDIA: R2Bucket;
  ASSETS: Fetcher;
  /**
   * The rate limiter behind `throttle`.
   * It limits actions such as asking for a device code or guessing one.
   */
  TRIES: RateLimit;
  /** It is "true" on a gateway that was created for a restore. */
  AWAIT_RESTORE?: string;
  /** Workers AI. If it is bound, Llama Guard checks every prompt. */
  AI?: Ai;
  /** These two variables are needed even while another setting is not valid. */
  LOCATION_HINT?: Region;
  HTTPS_REDIRECT?: string;
}

const BINDINGS = ["ACCOUNT", "JOB_QUEUE", "WEBHOOK_SENDER", "RULEBOOK", "MEDIA", "ASSETS", "TRIES"] as const;

/** The binding of each type of Durable Object. */
export const OBJECT_BINDINGS = {
  account: "ACCOUNT",
  webhook_sender: "WEBHOOK_SENDER",
  queue: "JOB_QUEUE",
  rulebook: "RULEBOOK",
} as const satisfies Record<BackupObjectType, keyof Env>;

const Settings = GatewaySettings.transform((env) => ({
  keySecret: env.KEY_SECRET,
  /** The secrets that a valid key may be signed with. Keys from before the last rotation use the second. */
  keySecrets: [env.KEY_SECRET, env.KEY_SECRET_PREVIOUS].filter((secret) => secret !== undefined),
  tokenSecret: env.TOKEN_SECRET,
  operatorKey: env.OPERATOR_KEY,
  databaseUrl: env.DATABASE_URL,
  databaseHttpEndpoint: env.DATABASE_HTTP_ENDPOINT,
  objectWarningBytes: Math.round(env.OBJECT_WARNING_GB * 1e9),
  operatorEmail: env.OPERATOR_EMAIL,
  feeShare: env.PLATFORM_FEE_PERCENT / 100,
  retentionMs: env.RETENTION_SECONDS * 1000,
  leaseMs: Math.round(env.LEASE_SECONDS * 1000),
  maxQueuedJobs: env.MAX_QUEUED_JOBS,
  maturityMs: env.MATURITY_SECONDS * 1000,
  ledgerArchiveMs: env.LEDGER_ARCHIVE_DAYS * DAY_MS,
  /** It is 0 if usage rows are never rolled up. */
  usageRollupMs: env.USAGE_ROLLUP_DAYS * DAY_MS,
  payoutMinimumMicros: toMicros(env.PAYOUT_MINIMUM_USD),
  newProviderMaxJobs: env.NEW_PROVIDER_MAX_JOBS,
  requireProviderApproval: env.REQUIRE_PROVIDER_APPROVAL,
  inspectionSampleShare: env.INSPECTION_SAMPLE_PERCENT / 100,
  enforcesSpotChecks: env.ENFORCE_SPOT_CHECKS,
  storageQuotaBytes: env.STORAGE_QUOTA_GB === undefined ? undefined : Math.round(env.STORAGE_QUOTA_GB * 1e9),
  unfundedJobsPerDay: env.UNFUNDED_JOBS_PER_DAY,
  unfundedMaxSlots: env.UNFUNDED_MAX_SLOTS,
  promotionalBudgetMicros:
    env.PROMOTIONAL_BUDGET_USD === undefined ? undefined : toMicros(env.PROMOTIONAL_BUDGET_USD),
  logsEvents: env.LOG_LEVEL === "info",
  allowLoopbackUrls: env.ALLOW_LOOPBACK_URLS,
  stripe:
    env.STRIPE_SECRET_KEY && env.STRIPE_WEBHOOK_SECRET
      ? {
          secretKey: env.STRIPE_SECRET_KEY,
          webhookSecret: env.STRIPE_WEBHOOK_SECRET,
          apiUrl: env.STRIPE_API_URL,
          addsTax: env.STRIPE_TAX,
          issuesInvoices: env.STRIPE_INVOICES,
          topUpMinimumMicros: toMicros(env.TOP_UP_MINIMUM_USD),
          newBuyerLimitMicros: env.NEW_BUYER_LIMIT_USD && toMicros(env.NEW_BUYER_LIMIT_USD),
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
  signUp: env.SIGN_UP,
  demoToken: env.DEMO_TOKEN,
}));
export type Settings = z.output<typeof Settings>;

const settingsCache = new WeakMap<Env, Settings>();

/**
 * Parses the gateway's settings. Throws an error that names each variable, secret or binding that is missing
 * or out of range. No secret has a default.
 */
export function readSettings(env: Env): Settings {
  const cached = settingsCache.get(env);
  if (cached) return cached;
  const result = Settings.safeParse(env);
  const unbound = BINDINGS.filter((name) => !env[name]);
  if (!result.success || unbound.length > 0) {
    const names = [...new Set(result.error?.issues.map((issue) => issue.path[0])), ...unbound].join(", ");
    throw new CapstanError("internal_error", `The gateway's settings are missing or not valid: ${names}.`);
  }
  settingsCache.set(env, result.data);
  return result.data;
}

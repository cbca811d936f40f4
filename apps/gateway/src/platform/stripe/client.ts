import { CapstanError, MICROS_PER_CENT, ProviderId } from "@capstan/protocol";
import Stripe from "stripe";
import { z } from "zod";
import { type Env, readSettings, type Settings } from "../env.ts";
import { logFailure } from "../log.ts";
import { modeOfKey } from "./mode.ts";
import { requireMode } from "./mode-record.ts";

/**
 * This is short enough for a look-up and a transfer to end
 * before the outbox sends the same command again.
 */
const TIMEOUT_MS = 8000;

export const CURRENCY = "usd";

export const toCents = (micros: number): number => micros / MICROS_PER_CENT;
export const fromCents = (cents: number): number => cents * MICROS_PER_CENT;

/**
 * Capstan puts this metadata on its payments and transfers,
 * so that their events can be traced to an organization.
 */
export const capstanMetadata = (organizationId: string, id: string) => ({
  capstan_organization: organizationId,
  capstan_id: id,
});

export const CapstanMetadata = z.object({ capstan_organization: ProviderId, capstan_id: z.string() });

export function requireStripeSettings({ stripe }: Settings): NonNullable<Settings["stripe"]> {
  if (stripe) return stripe;
  const message =
    "This gateway has no Stripe account. Its operator must set STRIPE_SECRET_KEY and STRIPE_WEBHOOK_SECRET, " +
    "and can grant credit meanwhile.";
  throw new CapstanError("conflict", message);
}

/**
 * Creates a Stripe client that does not retry. Each caller retries under an idempotency key of its own.
 * It has not checked the gateway's mode, so anything that changes Stripe or the books must use `openStripe`.
 */
export function createStripe(settings: Settings): Stripe {
  const { secretKey, apiUrl } = requireStripeSettings(settings);
  const url = apiUrl === undefined ? undefined : new URL(apiUrl);
  const protocol = url?.protocol === "http:" ? "http" : "https";
  return new Stripe(secretKey, {
    httpClient: Stripe.createFetchHttpClient(),
    timeout: TIMEOUT_MS,
    maxNetworkRetries: 0,
    telemetry: false,
    ...(url && { protocol, host: url.hostname, port: url.port || (protocol === "http" ? 80 : 443) }),
  });
}

/** Returns a client, or throws if its key is a live one on a test gateway, or the reverse. */
export async function openStripe(env: Env): Promise<Stripe> {
  const settings = readSettings(env);
  const stripe = createStripe(settings);
  await requireMode(env, stripe, modeOfKey(requireStripeSettings(settings).secretKey));
  return stripe;
}

/** Returns Stripe's own words, without the id of the request that its library puts before them. */
export const stripeMessage = ({ message }: Error): string => message.replace(/^\[req_\w+\] /, "");

/** Whether Stripe has said that nothing happened. After any other failure, the request may have taken effect. */
export const isDefiniteRefusal = (error: unknown): error is InstanceType<typeof Stripe.errors.StripeError> =>
  (error instanceof Stripe.errors.StripeCardError ||
    error instanceof Stripe.errors.StripeInvalidRequestError) &&
  error.statusCode !== 409;

export const isMissing = (error: unknown): error is InstanceType<typeof Stripe.errors.StripeError> =>
  isDefiniteRefusal(error) && error.code === "resource_missing";

/** Stripe's own words for this quote part of the key. */
const FORBIDDEN = "The gateway's Stripe key lacks a permission that this needs. Tell its operator.";

/** Returns the reason to give a payer if Stripe has refused a request and done nothing, and otherwise undefined. */
export function explainRefusal(error: unknown): string | undefined {
  if (error instanceof Stripe.errors.StripePermissionError) return ignoreForbidden(error) ?? FORBIDDEN;
  return isDefiniteRefusal(error) ? stripeMessage(error) : undefined;
}

/** Handles the failure of a call that a payment can do without, and that a restricted key may not be allowed. */
export function ignoreForbidden(error: unknown): undefined {
  if (!(error instanceof Stripe.errors.StripePermissionError)) throw error;
  logFailure("stripe_permission_missing", new Error("STRIPE_SECRET_KEY lacks a permission"), {
    stripe_request: error.requestId,
  });
  return undefined;
}

/** Makes a Stripe call that a route cannot answer without, and turns any failure into an API error. */
export async function withStripe<Result>(
  env: Env,
  call: (stripe: Stripe) => Promise<Result>,
): Promise<Result> {
  try {
    return await call(await openStripe(env));
  } catch (error) {
    if (error instanceof CapstanError) throw error;
    if (isDefiniteRefusal(error))
      throw new CapstanError("invalid_input", `Stripe refused this: ${stripeMessage(error)}`);
    logFailure("stripe_failed", withoutSecrets(error));
    throw new CapstanError(
      "internal_error",
      "Stripe is not answering. Nothing was charged; try this again soon.",
    );
  }
}

/** Replaces Stripe's error for a wrong API key, because its message quotes part of the key. */
export const withoutSecrets = (error: unknown): unknown =>
  error instanceof Stripe.errors.StripeAuthenticationError
    ? new Error("Stripe refused STRIPE_SECRET_KEY")
    : error;

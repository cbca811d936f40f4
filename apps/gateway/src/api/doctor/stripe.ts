import Stripe from "stripe";
import type { Settings } from "../../platform/env.ts";
import { CURRENCY, createStripe } from "../../platform/stripe/client.ts";
import { STRIPE_EVENTS } from "../../platform/stripe/events.ts";
import { isPublicAddress } from "../http/https.ts";
import { failed, type Outcome, ok, warning } from "./finding.ts";

const WEBHOOK_PATH = "/v1/stripe/webhook";
/** Stripe allows an account far fewer endpoints than this. */
const MAX_ENDPOINTS = 100;

/** Stripe's own messages are not passed on, because they quote part of the key. */
function explainError(error: unknown, resource: string): Outcome {
  if (error instanceof Stripe.errors.StripeAuthenticationError)
    return failed("Stripe refused STRIPE_SECRET_KEY.", "Replace it with a key from Stripe's dashboard.");
  if (error instanceof Stripe.errors.StripePermissionError)
    return warning(
      `Not checked: the key may not read ${resource}.`,
      `Give the restricted key read access to ${resource}.`,
    );
  return failed(
    "Stripe does not answer.",
    "Check Stripe's status, and that the gateway may make outbound requests.",
  );
}

function checkMode({ livemode }: Stripe.Balance, url: URL): Outcome {
  if (livemode) return ok("Stripe is in live mode.");
  if (!isPublicAddress(url)) return ok("Stripe is in test mode, so no real money moves.");
  return warning(
    "Stripe is in test mode, so anyone can buy credit with a test card.",
    "Give real users a new gateway with the live keys. One that has taken test money cannot go live.",
  );
}

function checkCurrency({ available }: Stripe.Balance): Outcome {
  const currencies = available.map(({ currency }) => currency);
  if (currencies.includes(CURRENCY)) return ok("The Stripe balance is kept in US dollars.");
  return failed(
    `The Stripe balance is kept in ${currencies.join(", ").toUpperCase() || "no currency yet"}. Providers are paid from a balance in US dollars, so their payouts would fail.`,
    "Add USD as a settlement currency in Stripe's dashboard.",
  );
}

function checkEvents(endpoints: Stripe.WebhookEndpoint[], url: URL): Outcome {
  const address = url.origin + WEBHOOK_PATH;
  const similar = endpoints.filter((each) => URL.parse(each.url)?.pathname === WEBHOOK_PATH);
  const own = similar.filter((each) => URL.parse(each.url)?.origin === url.origin);
  if (own.length === 0) {
    const [message, fix] = [
      `Stripe has no webhook endpoint at ${address}, and payments are credited only by its events.`,
      `Add that endpoint, with these events: ${STRIPE_EVENTS.join(", ")}.`,
    ];
    if (!isPublicAddress(url))
      return warning(message, `Keep \`stripe listen --forward-to ${address}\` running.`);
    const other = similar.find(({ status }) => status === "enabled");
    return other
      ? warning(
          `${message} It has one at ${new URL(other.url).origin}.`,
          `If that is another gateway: ${fix}`,
        )
      : failed(message, fix);
  }
  const enabled = own.filter(({ status }) => status === "enabled");
  if (enabled.length === 0)
    return failed(`The webhook endpoint ${address} is disabled.`, "Enable it in Stripe's dashboard.");
  const sent = enabled.flatMap((each) => each.enabled_events);
  const missing = sent.includes("*") ? [] : STRIPE_EVENTS.filter((type) => !sent.includes(type));
  if (missing.length > 0)
    return failed(
      `The webhook endpoint ${address} lacks some events, so payments, refunds or disputes would be missed.`,
      `Add these to it: ${missing.join(", ")}.`,
    );
  const stale = enabled.find(({ api_version }) => api_version !== Stripe.API_VERSION);
  if (stale)
    return warning(
      `The webhook endpoint sends events in the API version ${stale.api_version ?? "of the account"}.`,
      `Replace it with one in the version ${Stripe.API_VERSION}, and replace STRIPE_WEBHOOK_SECRET.`,
    );
  return ok(`Stripe sends every needed event to ${address}.`);
}

/** Returns an outcome for each check that could be made, by its name. */
export async function checkStripe(settings: Settings, url: URL): Promise<Record<string, Outcome>> {
  if (!settings.stripe) return { stripe: ok("Payments are off, so only the operator can grant credit.") };
  const stripe = createStripe(settings);
  const [account, stripe_events] = await Promise.all([
    stripe.balance.retrieve().then(
      (balance) => ({ stripe_mode: checkMode(balance, url), stripe_currency: checkCurrency(balance) }),
      (error) => ({ stripe: explainError(error, "the balance") }),
    ),
    stripe.webhookEndpoints.list({ limit: MAX_ENDPOINTS }).then(
      ({ data }) => checkEvents(data, url),
      (error) => explainError(error, "webhook endpoints"),
    ),
  ]);
  return "stripe" in account && account.stripe.status === "failed" ? account : { ...account, stripe_events };
}

import type { OnboardingRequest, PayoutAccount, PayoutAccountStatus } from "@capstan/protocol";
import type Stripe from "stripe";
import { logWarning } from "../log.ts";
import { isDefiniteRefusal } from "./client.ts";

/** Stripe refuses an account that can only receive transfers with these codes, until it has approved the platform. */
const NEEDS_CARD_PAYMENTS = [
  "capability_not_available_without_other_capability",
  "capability_not_available_without_other_capability_in_country",
];

const RECIPIENT = { capabilities: { stripe_balance: { stripe_transfers: { requested: true } } } };
const MERCHANT = { capabilities: { card_payments: { requested: true } } };

/**
 * Creates a provider's Stripe account, and returns its id. If Stripe allows it, the account can only receive
 * transfers, which keeps onboarding short. The platform bears its fees and losses.
 */
export async function createConnectedAccount(
  stripe: Stripe,
  organization: { id: string; name: string },
  { email, country }: OnboardingRequest,
): Promise<string> {
  async function create(configuration: Stripe.V2.Core.AccountCreateParams.Configuration): Promise<string> {
    try {
      const account = await stripe.v2.core.accounts.create({
        contact_email: email,
        display_name: organization.name,
        dashboard: "express",
        identity: { country },
        defaults: { responsibilities: { fees_collector: "application", losses_collector: "application" } },
        configuration,
        metadata: { capstan_organization: organization.id },
      });
      return account.id;
    } catch (error) {
      if (!isDefiniteRefusal(error)) throw error;
      logWarning("payout_account_refused", { organization: organization.id, country, code: error.code });
      if (configuration.merchant || !NEEDS_CARD_PAYMENTS.includes(error.code ?? "")) throw error;
      return create({ ...configuration, merchant: MERCHANT });
    }
  }
  return create({ recipient: RECIPIENT });
}

/** Stripe sends the browser to `refresh_url` if the link has expired or has been used. */
export async function createOnboardingLink(
  stripe: Stripe,
  account: string,
  urls: { refresh_url: string; return_url: string },
): Promise<string> {
  const use_case = { type: "account_onboarding", account_onboarding: urls };
  return (await stripe.v2.core.accountLinks.create({ account, use_case })).url;
}

export async function createDashboardLink(
  stripe: Stripe,
  account: string,
  refresh_url: string,
): Promise<string> {
  const use_case = { type: "account_dashboard", account_dashboard: { refresh_url } };
  return (await stripe.v2.core.accountLinks.create({ account, use_case })).url;
}

interface Capability {
  status: "active" | "pending" | "rejected" | "restricted" | "unsupported";
  status_details: { resolution: string }[];
}

/** A restricted capability is `incomplete` if filling in Stripe's form can lift the restriction. */
function readCapability(capability: Capability | undefined): PayoutAccountStatus {
  if (!capability) return "incomplete";
  const { status, status_details: details } = capability;
  if (status !== "restricted") return status;
  const needsForm = details.length === 0 || details.some(({ resolution }) => resolution === "provide_info");
  return needsForm ? "incomplete" : "restricted";
}

export type ConnectedAccount = Pick<PayoutAccount, "status" | "bank_status" | "country">;

/**
 * Asks Stripe whether an account can be paid.
 * Asking each time spares the operator a second webhook for Connect's events.
 */
export async function readConnectedAccount(stripe: Stripe, id: string): Promise<ConnectedAccount> {
  const account = await stripe.v2.core.accounts
    .retrieve(id, { include: ["configuration.recipient", "identity"] })
    .catch((error) => {
      if (isDefiniteRefusal(error) && error.statusCode === 404) return undefined;
      throw error;
    });
  const country = account?.identity?.country?.toUpperCase() ?? null;
  if (!account || account.closed) return { status: "closed", bank_status: "closed", country };
  const balance = account.configuration?.recipient?.capabilities?.stripe_balance;
  return {
    status: readCapability(balance?.stripe_transfers),
    bank_status: readCapability(balance?.payouts),
    country,
  };
}

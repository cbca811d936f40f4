import {
  CapstanError,
  DashboardLink,
  OnboardingLink,
  OnboardingRequest,
  PayoutAccount,
  type PayoutAccountStatus,
} from "@capstan/protocol";
import { z } from "zod";
import { onboardingToken } from "../../auth/onboarding-token.ts";
import type { Env } from "../../platform/env.ts";
import { logFailure } from "../../platform/log.ts";
import { withoutSecrets, withStripe } from "../../platform/stripe/client.ts";
import {
  type ConnectedAccount,
  createConnectedAccount,
  createDashboardLink,
  createOnboardingLink,
  readConnectedAccount,
} from "../../platform/stripe/connect.ts";
import { recordReversals } from "../../platform/stripe/transfers.ts";
import { accountStub } from "../../stubs.ts";
import { anyone, type KeyCaller, masterKey } from "../http/access.ts";
import { requestOrigin, route } from "../http/route.ts";

const REFRESH_PATH = "/v1/payout-account/refresh";
/** A browser can renew its onboarding link for this long. After that, its user must sign in or call the API again. */
const REFRESH_MS = 3600_000;
const EARNINGS_PAGE = "/earnings";

const NO_ACCOUNT = { status: "none", bank_status: "none", country: null } as const;

const REPLACE = "Replace the payout account, or ask the operator to pay you by hand.";
const ADVICE: Record<PayoutAccountStatus, string | null> = {
  none: "There is nowhere to pay. Start the onboarding.",
  incomplete: "Stripe cannot pay you yet. Get a link to its onboarding, and finish its form.",
  pending: "Stripe is checking your details. There is nothing to do but wait.",
  restricted: "Stripe has restricted this account. Ask Stripe's support why.",
  rejected: `Stripe has rejected this account. ${REPLACE}`,
  unsupported: `Stripe cannot pay this account, usually because of its country. ${REPLACE}`,
  closed: `This account is closed, or Stripe does not know it. ${REPLACE}`,
  active: null,
};

function advise({ status, bank_status }: ConnectedAccount): string | null {
  if (status !== "active" || bank_status === "active") return ADVICE[status];
  return "Payouts reach your Stripe account, but Stripe cannot pay your bank. Its dashboard says what it needs.";
}

const presentPayoutAccount = (account: ConnectedAccount, heldUntil: string | null): PayoutAccount => ({
  object: "payout_account",
  ...account,
  advice: advise(account),
  held_until: heldUntil,
});

/** Throws if the caller has a payout account that Stripe cannot transfer to. */
export async function checkPayoutAccount({ account, key }: KeyCaller, env: Env): Promise<void> {
  const { connectedAccount } = await account.payee(key);
  await withStripe(env, async (stripe) => {
    const advice = connectedAccount && ADVICE[(await readConnectedAccount(stripe, connectedAccount)).status];
    if (advice) throw new CapstanError("conflict", advice);
  });
}

export const payoutAccountRoutes = [
  route({
    id: "getPayoutAccount",
    method: "GET",
    path: "/v1/payout-account",
    summary: "Ask Stripe whether you can be paid",
    access: masterKey,
    reply: PayoutAccount,
    async handle({ caller: { account, key, organizationId }, env }) {
      const { connectedAccount } = await account.payee(key);
      const state = await withStripe(env, async (stripe) => {
        if (connectedAccount === null) return NO_ACCOUNT;
        await recordReversals(stripe, connectedAccount, account).catch((error) =>
          logFailure("reversals_unchecked", withoutSecrets(error), { organization: organizationId }),
        );
        return readConnectedAccount(stripe, connectedAccount);
      });
      return presentPayoutAccount(state, (await account.payee(key)).heldUntil);
    },
  }),

  route({
    id: "removePayoutAccount",
    method: "DELETE",
    path: "/v1/payout-account",
    summary: "Remove the payout account, so that onboarding creates another",
    description:
      "The old account keeps what it was paid. Payouts wait for 3 days after the next one is created.",
    access: masterKey,
    reply: PayoutAccount,
    async handle({ caller: { account, key } }) {
      await account.disconnectAccount(key);
      return presentPayoutAccount(NO_ACCOUNT, (await account.payee(key)).heldUntil);
    },
  }),

  route({
    id: "startOnboarding",
    method: "POST",
    path: "/v1/payout-account/onboarding",
    summary: "Get a link to Stripe's onboarding",
    description:
      "Call it again for a new link. The email and the country count only if there is no account yet.",
    access: masterKey,
    body: OnboardingRequest,
    example: { email: "gpu@example.com", country: "US" },
    reply: OnboardingLink,
    async handle({ caller: { account, key, organizationId }, body, env, settings, request }) {
      const { name, connectedAccount: existing } = await account.prepareOnboarding(key);
      const origin = requestOrigin(request);
      const returnUrl = body.return_url ?? origin;
      const url = await withStripe(env, async (stripe) => {
        const create = () => createConnectedAccount(stripe, { id: organizationId, name }, body);
        const connectedAccount = existing ?? (await account.connectAccount(key, await create()));
        const claims = {
          organizationId,
          key,
          connectedAccount,
          returnUrl,
          expiresMs: Date.now() + REFRESH_MS,
        };
        const refresh_url = `${origin}${REFRESH_PATH}?token=${await onboardingToken.create(settings.tokenSecret, claims)}`;
        return createOnboardingLink(stripe, connectedAccount, { refresh_url, return_url: returnUrl });
      });
      return { object: "onboarding_link", url } as const;
    },
  }),

  route({
    id: "refreshOnboarding",
    method: "GET",
    path: REFRESH_PATH,
    summary: "Send a browser to a new onboarding link",
    description: "Stripe sends a browser here when its link has expired. You do not call it yourself.",
    access: anyone,
    query: z.object({ token: z.string() }),
    otherReplies: { 303: { description: "To Stripe, or after an hour to the onboarding's `return_url`." } },
    async handle({ query: { token }, env, settings, request }) {
      const claims = await onboardingToken.read(settings.tokenSecret, token);
      if (!claims) throw new CapstanError("not_found", "This link is not valid. Start the onboarding again.");
      const { organizationId, key, connectedAccount, returnUrl, expiresMs } = claims;
      const isCurrent =
        Date.now() < expiresMs &&
        (await accountStub(env, organizationId).payee(key)).connectedAccount === connectedAccount;
      const urls = {
        refresh_url: `${requestOrigin(request)}${REFRESH_PATH}?token=${token}`,
        return_url: returnUrl,
      };
      const location = isCurrent
        ? await withStripe(env, (stripe) => createOnboardingLink(stripe, connectedAccount, urls))
        : new URL(returnUrl).href;
      return new Response(null, {
        status: 303,
        headers: { Location: location, "Cache-Control": "no-store" },
      });
    },
  }),

  route({
    id: "createDashboardLink",
    method: "POST",
    path: "/v1/payout-account/dashboard-link",
    summary: "Get a link to your Express dashboard at Stripe",
    description: "There you see what Stripe has paid your bank, and change your bank details.",
    access: masterKey,
    reply: DashboardLink,
    async handle({ caller: { account, key }, env, request }) {
      const { connectedAccount } = await account.payee(key);
      const url = await withStripe(env, (stripe) => {
        if (connectedAccount === null)
          throw new CapstanError(
            "conflict",
            "There is no payout account. POST /v1/payout-account/onboarding first.",
          );
        return createDashboardLink(stripe, connectedAccount, requestOrigin(request) + EARNINGS_PAGE);
      });
      return { object: "dashboard_link", url } as const;
    },
  }),
];

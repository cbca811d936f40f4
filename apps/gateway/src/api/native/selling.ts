import {
  CapstanError,
  ConversionRequest,
  LedgerEntry,
  listSchema,
  OnboardingLink,
  OnboardingRequest,
  PageQuery,
  Payout,
  PayoutAccount,
  PayoutRequest,
  ProviderStatus,
} from "@capstan/protocol";
import type { ProviderRecord } from "../../account/provider/standing.ts";
import type { Env } from "../../platform/env.ts";
import { withStripe } from "../../platform/stripe/client.ts";
import {
  canReceiveTransfers,
  createConnectedAccount,
  createOnboardingLink,
} from "../../platform/stripe/connect.ts";
import { type KeyCaller, keyWithRole, masterKey } from "../http/access.ts";
import { idempotencyOrRandom } from "../http/idempotency.ts";
import { presentPage, requestOrigin, route } from "../http/route.ts";
import { readFleet } from "../queues/figures.ts";
import { presentEntry } from "./account.ts";

/** Completes the `Account`'s record of a provider with the agents and figures that the queues hold. */
export async function toProviderStatus(env: Env, record: ProviderRecord): Promise<ProviderStatus> {
  return { ...record, ...(await readFleet(env, record.id)) };
}

async function readPayoutAccountStatus(
  { account, key }: KeyCaller,
  env: Env,
): Promise<PayoutAccount["status"]> {
  const { connectedAccount } = await account.payee(key);
  return withStripe(env, async (stripe) => {
    if (connectedAccount === null) return "none";
    return (await canReceiveTransfers(stripe, connectedAccount)) ? "active" : "incomplete";
  });
}

export const sellingRoutes = [
  route({
    id: "getProviderStatus",
    method: "GET",
    path: "/v1/provider",
    summary: "Read your standing, your figures and what each agent is doing",
    access: keyWithRole("provider", "master"),
    reply: ProviderStatus,
    handle: async ({ caller, env }) => toProviderStatus(env, await caller.account.providerRecord(caller.key)),
  }),

  route({
    id: "getPayoutAccount",
    method: "GET",
    path: "/v1/payout-account",
    summary: "Ask Stripe whether you can be paid",
    access: masterKey,
    reply: PayoutAccount,
    handle: async ({ caller, env }) =>
      ({ object: "payout_account", status: await readPayoutAccountStatus(caller, env) }) as const,
  }),

  route({
    id: "startOnboarding",
    method: "POST",
    path: "/v1/payout-account/onboarding",
    summary: "Get a link to Stripe's onboarding",
    description: "Call it again for a new link. The email and the country count only the first time.",
    access: masterKey,
    body: OnboardingRequest,
    example: { email: "gpu@example.com", country: "US" },
    reply: OnboardingLink,
    async handle({ caller: { account, key, organizationId: id }, body, env, request }) {
      const { name, connectedAccount } = await account.payee(key);
      const url = await withStripe(env, async (stripe) => {
        const connected =
          connectedAccount ??
          (await account.connectAccount(key, await createConnectedAccount(stripe, { id, name }, body)));
        return createOnboardingLink(stripe, connected, body.return_url ?? requestOrigin(request));
      });
      return { object: "onboarding_link", url } as const;
    },
  }),

  route({
    id: "createPayout",
    method: "POST",
    path: "/v1/payouts",
    summary: "Pay out matured earnings",
    description: "It is `pending` until Stripe's answer is certain, which is usually a moment later.",
    access: masterKey,
    idempotent: true,
    body: PayoutRequest,
    example: {},
    reply: Payout,
    async handle({ caller, body, env, request }) {
      if ((await readPayoutAccountStatus(caller, env)) === "incomplete") {
        const message =
          "Stripe cannot pay you yet. POST /v1/payout-account/onboarding for a link, and finish its form.";
        throw new CapstanError("conflict", message);
      }
      return caller.account.requestPayout(caller.key, body, await idempotencyOrRandom(request, body));
    },
  }),

  route({
    id: "listPayouts",
    method: "GET",
    path: "/v1/payouts",
    summary: "List payouts, newest first",
    access: masterKey,
    query: PageQuery,
    reply: listSchema(Payout),
    handle: async ({ caller, query }) => presentPage(await caller.account.listPayouts(caller.key, query)),
  }),

  route({
    id: "getPayout",
    method: "GET",
    path: "/v1/payouts/{id}",
    summary: "Read a payout",
    access: masterKey,
    reply: Payout,
    handle: ({ caller, params }) => caller.account.getPayout(caller.key, params.id),
  }),

  route({
    id: "convertEarnings",
    method: "POST",
    path: "/v1/earnings/conversions",
    summary: "Turn matured earnings into credit",
    description: "There is no minimum, and it needs no Stripe account. Credit cannot be paid out.",
    access: masterKey,
    idempotent: true,
    body: ConversionRequest,
    example: {},
    reply: LedgerEntry,
    async handle({ caller: { account, key }, body, request }) {
      return presentEntry(
        await account.convertEarnings(key, body.amount_usd, await idempotencyOrRandom(request, body)),
      );
    },
  }),
];

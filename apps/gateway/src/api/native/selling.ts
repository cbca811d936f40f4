import {
  ConversionRequest,
  LedgerEntry,
  listSchema,
  PageQuery,
  Payout,
  PayoutRequest,
  ProviderStatus,
} from "@capstan/protocol";
import type { ProviderRecord } from "../../account/provider/standing.ts";
import type { Env } from "../../platform/env.ts";
import { keyWithRole, masterKey } from "../http/access.ts";
import { idempotencyOrRandom } from "../http/idempotency.ts";
import { presentPage, route } from "../http/route.ts";
import { readFleet } from "../queues/figures.ts";
import { presentEntry } from "./account.ts";
import { checkPayoutAccount, payoutAccountRoutes } from "./payout-account.ts";

/** Completes the `Account`'s record of a provider with the agents and figures that the queues hold. */
export async function toProviderStatus(env: Env, record: ProviderRecord): Promise<ProviderStatus> {
  return { ...record, ...(await readFleet(env, record.id)) };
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

  ...payoutAccountRoutes,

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
      await checkPayoutAccount(caller, env);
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

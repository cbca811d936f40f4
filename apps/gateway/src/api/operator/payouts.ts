import { listSchema, ManualPayoutRequest, PageQuery, Payout, PayoutCancellation } from "@capstan/protocol";
import { OPERATOR_CREDENTIAL } from "../../account/access/authenticate.ts";
import { newId } from "../../platform/ids.ts";
import { checkedAccountStub } from "../../stubs.ts";
import { operator } from "../http/access.ts";
import { presentPage, route } from "../http/route.ts";

/** The hash has no secret in it, so a payout keeps its id when the gateway's secrets change. */
async function derivePayoutId(organizationId: string, reference: string): Promise<string> {
  const digest = await crypto.subtle.digest(
    "SHA-256",
    new TextEncoder().encode(`${organizationId}\n${reference}`),
  );
  return newId("pay", new Uint8Array(digest));
}

export const operatorPayoutRoutes = [
  route({
    id: "listOrganizationPayouts",
    method: "GET",
    path: "/v1/operator/organizations/{id}/payouts",
    summary: "List an organization's payouts, newest first",
    access: operator,
    query: PageQuery,
    reply: listSchema(Payout),
    handle: async ({ env, params, query }) =>
      presentPage(await checkedAccountStub(env, params.id).listPayouts(OPERATOR_CREDENTIAL, query)),
  }),

  route({
    id: "recordManualPayout",
    method: "POST",
    path: "/v1/operator/organizations/{id}/payouts",
    summary: "Record a payout that you make by hand",
    description:
      "It has no minimum, and moves no money. A repeat of a `reference` returns the earlier payout.",
    access: operator,
    body: ManualPayoutRequest,
    example: { amount_usd: 25, reference: "Bank transfer 2026-1042" },
    reply: Payout,
    handle: async ({ env, params: { id }, body }) =>
      checkedAccountStub(env, id).recordManualPayout(await derivePayoutId(id, body.reference), body),
  }),

  route({
    id: "cancelManualPayout",
    method: "POST",
    path: "/v1/operator/organizations/{id}/payouts/{payout}/cancel",
    summary: "Undo a payout that you recorded",
    description: "The payout fails, and its amount is available to the provider again.",
    access: operator,
    body: PayoutCancellation,
    example: { reason: "The bank returned it." },
    reply: Payout,
    handle: ({ env, params, body }) =>
      checkedAccountStub(env, params.id).cancelManualPayout(params.payout, body.reason),
  }),
];

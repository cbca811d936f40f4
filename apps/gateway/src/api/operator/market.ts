import { ForfeitRequest, listSchema, PageQuery, ProviderStatus, StandingDecision } from "@capstan/protocol";
import { withPostgres } from "../../platform/postgres/connect.ts";
import { readOrganizationPage } from "../../platform/postgres/directory.ts";
import { readReportedSizes } from "../../platform/sizes/objects.ts";
import { accountStub, checkedAccountStub } from "../../stubs.ts";
import { operator } from "../http/access.ts";
import { presentPage, route } from "../http/route.ts";
import { toProviderStatus } from "../native/selling.ts";
import { readLeaseCounts, readMarkets } from "../queues/figures.ts";
import { METRICS_TYPE, presentMetrics, presentSizeMetrics } from "./metrics.ts";

export const marketRoutes = [
  route({
    id: "listProviderStatuses",
    method: "GET",
    path: "/v1/operator/providers",
    summary: "List every organization that has run an agent, newest first",
    access: operator,
    query: PageQuery,
    reply: listSchema(ProviderStatus),
    async handle({ env, query }) {
      const page = await withPostgres(env, (db) => readOrganizationPage(db, query, { sellers: true }));
      const statuses = page.items.map(async ({ id }) =>
        toProviderStatus(env, await accountStub(env, id).providerRecord()),
      );
      return presentPage({ ...page, items: await Promise.all(statuses) });
    },
  }),

  route({
    id: "inspectProvider",
    method: "GET",
    path: "/v1/operator/providers/{id}",
    summary: "Read a provider's standing, figures and agents",
    access: operator,
    reply: ProviderStatus,
    handle: async ({ env, params }) =>
      toProviderStatus(env, await checkedAccountStub(env, params.id).providerRecord()),
  }),

  route({
    id: "decideStanding",
    method: "PATCH",
    path: "/v1/operator/providers/{id}",
    summary: "Approve, trust or suspend a provider",
    description: "A suspended provider finishes the jobs that it has. Its payouts are held.",
    access: operator,
    body: StandingDecision,
    example: { standing: "trusted" },
    reply: ProviderStatus,
    handle: async ({ env, params, body }) =>
      toProviderStatus(env, await checkedAccountStub(env, params.id).decideStanding(body)),
  }),

  route({
    id: "forfeitEarnings",
    method: "POST",
    path: "/v1/operator/providers/{id}/forfeit",
    summary: "Suspend a provider, and refund every sale of its that has not matured",
    access: operator,
    body: ForfeitRequest,
    example: { reason: "It ran a smaller model than it sold." },
    reply: ProviderStatus,
    handle: async ({ env, params, body }) =>
      toProviderStatus(env, await checkedAccountStub(env, params.id).forfeitEarnings(body.reason)),
  }),

  route({
    id: "getMetrics",
    method: "GET",
    path: "/metrics",
    summary: "Read the queues' figures, for Prometheus",
    access: operator,
    otherReplies: { 200: { description: "Prometheus's text format.", mediaType: "text/plain" } },
    async handle({ env }) {
      const leaseCounts = await readLeaseCounts(env);
      const sizes = presentSizeMetrics(await readReportedSizes(env));
      return new Response(presentMetrics(await readMarkets(env), leaseCounts) + sizes, {
        headers: { "Content-Type": METRICS_TYPE },
      });
    },
  }),
];

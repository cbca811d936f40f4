import {
  BuyerRefund,
  BuyerRefundRequest,
  CapstanError,
  Dispute,
  DisputeListQuery,
  JobCharge,
  JobChargeQuery,
  LIMITS,
  listSchema,
  ProviderSpending,
  RefundRequest,
  Report,
  SpendingQuery,
  toMicros,
  toUsd,
} from "@capstan/protocol";
import type { Env } from "../../platform/env.ts";
import { mapPage } from "../../platform/page.ts";
import { withPostgres } from "../../platform/postgres/connect.ts";
import { findDispute, readDisputePage, saveDisputes } from "../../platform/postgres/disputes.ts";
import { findSoldUsage, readBuyerCharges, readSpendingByProvider } from "../../platform/postgres/spending.ts";
import { isoTime } from "../../platform/time.ts";
import { accountStub, checkedAccountStub } from "../../stubs.ts";
import { operator } from "../http/access.ts";
import { presentPage, route } from "../http/route.ts";

const isStripeOrJobId = (id: string): boolean => /^\w{1,255}$/.test(id);

/** Refuses an id that is no organization's, so that a mistyped one does not read as a buyer that has spent nothing. */
async function checkOrganization(env: Env, id: string): Promise<void> {
  await checkedAccountStub(env, id).inspect();
}

export const disputeRoutes = [
  route({
    id: "listAllDisputes",
    method: "GET",
    path: "/v1/operator/disputes",
    summary: "List every buyer's disputes and fraud warnings, newest first",
    access: operator,
    query: DisputeListQuery,
    reply: listSchema(Dispute),
    handle: async ({ env, query }) =>
      presentPage(await withPostgres(env, (db) => readDisputePage(db, query))),
  }),

  route({
    id: "releaseDispute",
    method: "POST",
    path: "/v1/operator/disputes/{id}/release",
    summary: "Release the credit and the earnings that a dispute holds",
    description:
      "Money that Stripe has taken stays taken. If an inquiry becomes a chargeback, it holds again.",
    access: operator,
    reply: Dispute,
    async handle({ params: { id }, env }) {
      const listed = isStripeOrJobId(id) && (await withPostgres(env, (db) => findDispute(db, id)));
      if (!listed) throw new CapstanError("not_found", "There is no such dispute.");
      const record = await accountStub(env, listed.organization_id).releaseDispute(id);
      // The outbox saves it too, but not before the operator's next list.
      await withPostgres(env, (db) => saveDisputes(db, [record]));
      return record.dispute;
    },
  }),

  route({
    id: "listBuyerSpending",
    method: "GET",
    path: "/v1/operator/organizations/{id}/spending",
    summary: "List the providers that an organization's credit went to, largest first",
    access: operator,
    query: SpendingQuery,
    reply: listSchema(ProviderSpending),
    async handle({ params: { id }, query, env }) {
      await checkOrganization(env, id);
      return presentPage(await withPostgres(env, (db) => readSpendingByProvider(db, id, query)));
    },
  }),

  route({
    id: "listBuyerCharges",
    method: "GET",
    path: "/v1/operator/organizations/{id}/charges",
    summary: "List the jobs that an organization has paid for, newest first",
    description: "It includes jobs that have expired.",
    access: operator,
    query: JobChargeQuery,
    reply: listSchema(JobCharge),
    async handle({ params: { id }, query, env }) {
      await checkOrganization(env, id);
      const page = await withPostgres(env, (db) => readBuyerCharges(db, id, query));
      return presentPage(
        mapPage(page, ({ usage, refunded }) => ({
          object: "job_charge" as const,
          generation_id: usage.jobId,
          provider: usage.providerId,
          model: usage.model,
          cost_usd: toUsd(usage.costMicros),
          refunded,
          ended_at: isoTime(usage.endedMs),
        })),
      );
    },
  }),

  route({
    id: "refundGeneration",
    method: "POST",
    path: "/v1/operator/generations/{id}/refund",
    summary: "Refund a generation, and take back what its provider earned",
    description: "It needs no report, and the generation may have expired. A repeat changes nothing.",
    access: operator,
    body: RefundRequest,
    reply: Report,
    async handle({ params: { id }, body, env }) {
      const usage = isStripeOrJobId(id) && (await withPostgres(env, (db) => findSoldUsage(db, id)));
      const [refund] = usage ? await accountStub(env, usage.organizationId).refundUsage([usage], body) : [];
      if (!refund) throw new CapstanError("not_found", "No such generation has been charged for.");
      return refund.report;
    },
  }),

  route({
    id: "refundBuyer",
    method: "POST",
    path: "/v1/operator/organizations/{id}/refunds",
    summary: "Refund an organization's jobs, and take back what their providers earned",
    description: `One request covers ${LIMITS.pageSize} jobs, newest first. No job is refunded twice.`,
    access: operator,
    body: BuyerRefundRequest,
    example: { start_time: "2026-01-01T00:00:00Z", resolution: "The payment was charged back." },
    reply: BuyerRefund,
    async handle({ params: { id }, body, env }) {
      await checkOrganization(env, id);
      const query = { ...body, limit: LIMITS.pageSize };
      const { items, nextCursor } = await withPostgres(env, (db) => readBuyerCharges(db, id, query));
      const rows = items.filter(({ refunded }) => !refunded).map(({ usage }) => usage);
      const made = (await accountStub(env, id).refundUsage(rows, body)).filter(({ isNew }) => isNew);
      return {
        object: "buyer_refund" as const,
        generations: made.length,
        amount_usd: toUsd(made.reduce((sum, { report }) => sum + toMicros(report.cost_usd), 0)),
        next_cursor: nextCursor,
      };
    },
  }),
];

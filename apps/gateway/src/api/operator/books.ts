import {
  listSchema,
  Reconciliation,
  Revenue,
  RevenueQuery,
  TaxPayment,
  TaxPaymentRequest,
  toMicros,
  toUsd,
} from "@capstan/protocol";
import { reconcileFinances } from "../../account/operator/finances.ts";
import type { NotedPosting } from "../../books/postings.ts";
import type { BookSources } from "../../books/read-stripe.ts";
import { buildRevenue } from "../../books/revenue.ts";
import { hmac } from "../../platform/hmac.ts";
import { newId } from "../../platform/ids.ts";
import { withPostgres } from "../../platform/postgres/connect.ts";
import { findFirstCreatedMs, keepKnownIds, readOrganizationIds } from "../../platform/postgres/directory.ts";
import { readSalesDays } from "../../platform/postgres/revenue.ts";
import { openStripe } from "../../platform/stripe/client.ts";
import { modeOfKey } from "../../platform/stripe/mode.ts";
import { DAY_MS, isoTime } from "../../platform/time.ts";
import { accountStub, booksStub } from "../../stubs.ts";
import { operator } from "../http/access.ts";
import { idempotencyOrRandom } from "../http/idempotency.ts";
import { presentList, type RequestContext, route } from "../http/route.ts";
import { parsePeriod } from "../native/usage.ts";

const connectSources = ({ env, settings }: RequestContext): BookSources => ({
  books: booksStub(env),
  stripe: settings.stripe && { mode: modeOfKey(settings.stripe.secretKey), open: () => openStripe(env) },
  nowMs: Date.now,
  findStartMs: async () => ((await withPostgres(env, findFirstCreatedMs)) ?? Date.now()) - DAY_MS,
  keepKnown: (ids) => withPostgres(env, (db) => keepKnownIds(db, ids)),
});

const presentTaxPayment = ({ id, micros, reason, createdMs }: NotedPosting): TaxPayment => ({
  id,
  object: "tax_payment",
  amount_usd: toUsd(micros),
  reason: reason ?? "",
  created_at: isoTime(createdMs),
});

export const bookRoutes = [
  route({
    id: "getRevenue",
    method: "GET",
    path: "/v1/operator/revenue",
    summary: "Total sales, refunds and fees by day, less Stripe's fees and bad debt",
    access: operator,
    query: RevenueQuery,
    reply: Revenue,
    async handle(call) {
      const period = parsePeriod(call.query, Date.now());
      const sales = await withPostgres(call.env, (db) => readSalesDays(db, period));
      return buildRevenue(connectSources(call), period, sales);
    },
  }),

  route({
    id: "reconcile",
    method: "GET",
    path: "/v1/operator/reconciliation",
    summary: "Add up every ledger, and compare what is owed with Stripe's balance",
    access: operator,
    reply: Reconciliation,
    async handle(call) {
      const { env, settings } = call;
      const ids = await withPostgres(env, readOrganizationIds);
      return reconcileFinances(ids, (id) => accountStub(env, id), connectSources(call), settings.feeShare);
    },
  }),

  route({
    id: "recordTaxPayment",
    method: "POST",
    path: "/v1/operator/tax-payments",
    summary: "Record tax that was paid to an authority, and so is no longer owed",
    access: operator,
    idempotent: true,
    body: TaxPaymentRequest,
    example: { amount_usd: 120.5, reason: "VAT for the third quarter" },
    reply: TaxPayment,
    async handle({ env, settings, request, body }) {
      const { key } = await idempotencyOrRandom(request, body);
      const id = newId("txn", await hmac(settings.keySecret, "tax payment id", key));
      return presentTaxPayment(
        await booksStub(env).recordTaxPayment(id, toMicros(body.amount_usd), body.reason),
      );
    },
  }),

  route({
    id: "listTaxPayments",
    method: "GET",
    path: "/v1/operator/tax-payments",
    summary: "List the latest tax payments, newest first",
    access: operator,
    reply: listSchema(TaxPayment),
    handle: async ({ env }) => presentList((await booksStub(env).listTaxPayments()).map(presentTaxPayment)),
  }),
];

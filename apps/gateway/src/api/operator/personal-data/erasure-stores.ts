import type { ErasureStores } from "../../../account/erasure/deliver.ts";
import type { Env } from "../../../platform/env.ts";
import { connectPostgres } from "../../../platform/postgres/connect.ts";
import {
  eraseAuditText,
  eraseCustomerUsage,
  eraseReportComments,
  eraseUsageMetadata,
} from "../../../platform/postgres/erase-customer.ts";
import { webhookSenderStub } from "../../../stubs.ts";
import { waitUntil } from "./wait-until.ts";

/** Connects the erasure of an organization's customers and generations to Postgres and its `WebhookSender`. */
export function connectErasureStores(env: Env, organizationId: string): ErasureStores {
  const db = connectPostgres(env);
  return {
    waitUntil,
    eraseMetadata: (jobIds) => eraseUsageMetadata(db, organizationId, jobIds),
    eraseAuditText: (targets) => eraseAuditText(db, organizationId, targets),
    eraseReportText: (ids) => eraseReportComments(db, ids),
    eraseWebhooks: (customer) => webhookSenderStub(env, organizationId).eraseCustomer(customer),
    eraseUsage: (customerId, fromMs) => eraseCustomerUsage(db, organizationId, customerId, fromMs),
  };
}

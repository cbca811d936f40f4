import { AccountCore } from "./account/core.ts";
import { deliverErasures } from "./account/erasure/deliver.ts";
import { moveTexts } from "./account/jobs/moved-text.ts";
import { OBJECT_SCHEMAS } from "./api/backup/objects.ts";
import { runErasureStep } from "./api/operator/personal-data/erase-organization.ts";
import { connectErasureStores } from "./api/operator/personal-data/erasure-stores.ts";
import { postWebhook } from "./api/outgoing-webhooks/post.ts";
import type { ObjectCore } from "./platform/backup/object-store.ts";
import { DUE_BATCH } from "./platform/durable/deadlines.ts";
import { readSettings } from "./platform/env.ts";
import { insertAudit } from "./platform/postgres/audit.ts";
import { connectPostgres } from "./platform/postgres/connect.ts";
import { markSeller, renameOrganization } from "./platform/postgres/directory.ts";
import { saveDisputes } from "./platform/postgres/disputes.ts";
import { saveInspections } from "./platform/postgres/inspections.ts";
import { saveReports } from "./platform/postgres/reports.ts";
import { readBuyerCharges } from "./platform/postgres/spending.ts";
import { insertUsage } from "./platform/postgres/usage.ts";
import { rollUpUsage } from "./platform/postgres/usage-rollups.ts";
import { eraseMedia } from "./platform/r2/erase.ts";
import { type NamedPlatform, StoredObject } from "./platform/stored-object.ts";
import { openStripe } from "./platform/stripe/client.ts";
import { runStripeCommand } from "./platform/stripe/commands.ts";
import { QueueCore } from "./queue/core.ts";
import { queueMapStub } from "./queue-map/cache.ts";
import { accountStub, booksStub, queueStub, webhookSenderStub } from "./stubs.ts";
import { SenderCore } from "./webhooks/core.ts";

/**
 * The Durable Object of one organization.
 * It gives `AccountCore` a handler for each destination of its outbox.
 */
export class Account extends StoredObject {
  protected readonly type = "account";
  protected readonly schema = OBJECT_SCHEMAS.account;

  protected createCore({ name: organizationId, ...platform }: NamedPlatform): AccountCore {
    const { env } = this;
    const core: AccountCore = new AccountCore({
      ...platform,
      organizationId,
      settings: () => readSettings(env),
      history: {
        bucket: env.MEDIA,
        rollUpUsage: (beforeMs, nowMs) => rollUpUsage(connectPostgres(env), organizationId, beforeMs, nowMs),
      },
      outboxHandlers: {
        queue: (messages, name, serials) =>
          queueStub(env, name).deliver(messages, { sender: organizationId, serials }),
        account: (messages, provider) => accountStub(env, provider).receiveAsProvider(messages),
        verdicts: (messages, provider) => accountStub(env, provider).receiveVerdicts(messages),
        buyer: (messages, buyer) => accountStub(env, buyer).receiveAsBuyer(messages),
        async stripe(commands) {
          const stripe = await openStripe(env).catch((error) => {
            // A check is not kept while Stripe may not be used, because its schedule brings the next one.
            if (commands.some(({ type }) => type !== "check")) throw error;
          });
          if (!stripe) return;
          for (const command of commands)
            await runStripeCommand(stripe, organizationId, command, accountStub(env, organizationId));
        },
        webhooks: (notices) => webhookSenderStub(env, organizationId).receive(notices),
        usage: (records) => insertUsage(connectPostgres(env), records),
        audit: (records) => insertAudit(connectPostgres(env), records),
        losses: (postings) => booksStub(env).recordBadDebt(postings),
        reports: (reports) => saveReports(connectPostgres(env), reports),
        disputes: (records) => saveDisputes(connectPostgres(env), records),
        async sales(requests) {
          for (const request of requests) {
            const query = { ...request, limit: DUE_BATCH };
            const page = await readBuyerCharges(connectPostgres(env), organizationId, query, "oldest");
            core.api.holdExpiredSales(request, page);
          }
        },
        inspections: (records) => saveInspections(connectPostgres(env), records),
        sellers: () => markSeller(connectPostgres(env), organizationId),
        async names(renamings) {
          for (const { name } of renamings)
            await renameOrganization(connectPostgres(env), organizationId, name);
        },
        media: (erasures) => Promise.all(erasures.map((erasure) => eraseMedia(env.MEDIA, erasure))),
        erasure: (steps) => runErasureStep(env, organizationId, core.api, steps),
        erasures: (messages, _, serials) =>
          deliverErasures(connectErasureStores(env, organizationId), core.api, messages, serials),
        texts: (messages) => moveTexts(env.MEDIA, core.api, messages),
      },
    });
    return core;
  }
}

/** The Durable Object that matches waiting jobs with agents. There is one for each pool, and for some models. */
export class JobQueue extends StoredObject {
  protected readonly type = "queue";
  protected readonly schema = OBJECT_SCHEMAS.queue;

  protected createCore(platform: NamedPlatform): ObjectCore {
    const api = new QueueCore({
      ...platform,
      readMap: () => queueMapStub(this.env).readQueueMap(),
      peer: (name) => queueStub(this.env, name),
      checkEntries: (buyer, map, entries) =>
        accountStub(this.env, buyer).checkQueueEntries(platform.name, map, entries),
      claimJob: (buyer, claim) => accountStub(this.env, buyer).claim(claim),
      redirectJob: (buyer, advice) => accountStub(this.env, buyer).redirect(advice),
    });
    return { api, onAlarm: () => api.onAlarm() };
  }
}

/**
 * The Durable Object that delivers one organization's webhooks. It is separate from `Account`, so that a slow
 * receiver delays no job.
 */
export class WebhookSender extends StoredObject {
  protected readonly type = "webhook_sender";
  protected readonly schema = OBJECT_SCHEMAS.webhook_sender;

  protected createCore({ name: organizationId, ...platform }: NamedPlatform): SenderCore {
    return new SenderCore({
      ...platform,
      organizationId,
      outboxHandlers: { audit: (records) => insertAudit(connectPostgres(this.env), records) },
      post: async (webhook) => postWebhook(webhook, readSettings(this.env)),
    });
  }
}

import type { Pool } from "@capstan/catalog";
import { insertAudit } from "../db/audit.ts";
import { postgresOf } from "../db/connect.ts";
import { markSeller, renameOrganization } from "../db/directory.ts";
import { saveReports } from "../db/reports.ts";
import { insertUsage } from "../db/usage.ts";
import { erase } from "../media/erase.ts";
import { OrganizationObject } from "../objects/organization-object.ts";
import type { Platform } from "../objects/platform.ts";
import { runErrand } from "../payments/errands.ts";
import { stripeOf } from "../payments/stripe.ts";
import { queueOf } from "../queue/stub.ts";
import { settingsOf } from "../settings.ts";
import { senderOf } from "../webhooks/stub.ts";
import { AccountCore } from "./core.ts";
import { accountOf } from "./stub.ts";

export class Account extends OrganizationObject {
  protected createCore(platform: Platform): AccountCore {
    const { env } = this;
    const { organizationId } = platform;
    return new AccountCore({
      ...platform,
      settings: () => settingsOf(env),
      couriers: {
        queue: (messages, pool, serials) =>
          queueOf(env, pool as Pool).deliver(messages, { sender: organizationId, serials }),
        account: (messages, provider) => accountOf(env, provider).receiveAsProvider(messages),
        async stripe(errands) {
          const stripe = stripeOf(settingsOf(env));
          for (const errand of errands)
            await runErrand(stripe, organizationId, errand, accountOf(env, organizationId));
        },
        webhooks: (notices) => senderOf(env, organizationId).receive(notices),
        usage: (records) => insertUsage(postgresOf(env), records),
        audit: (records) => insertAudit(postgresOf(env), records),
        reports: (reports) => saveReports(postgresOf(env), reports),
        sellers: () => markSeller(postgresOf(env), organizationId),
        async names(renamings) {
          for (const { name } of renamings) await renameOrganization(postgresOf(env), organizationId, name);
        },
        media: (erasures) => Promise.all(erasures.map((erasure) => erase(env.MEDIA, erasure))),
      },
    });
  }
}

import type { Pool } from "@capstan/catalog";
import { insertAudit } from "../db/audit.ts";
import { postgresOf } from "../db/connect.ts";
import { insertUsage } from "../db/usage.ts";
import { erase } from "../media/erase.ts";
import { OrganizationObject } from "../objects/organization-object.ts";
import type { Platform } from "../objects/platform.ts";
import { queueOf } from "../queue/stub.ts";
import { settingsOf } from "../settings.ts";
import { senderOf } from "../webhooks/stub.ts";
import { AccountCore } from "./core.ts";
import { accountOf } from "./stub.ts";

export class Account extends OrganizationObject {
  protected createCore(platform: Platform): AccountCore {
    const { env } = this;
    return new AccountCore({
      ...platform,
      settings: () => settingsOf(env),
      couriers: {
        queue: (messages, pool) => queueOf(env, pool as Pool).deliver(messages),
        account: (sales, provider) => accountOf(env, provider).receiveSales(sales),
        webhooks: (notices) => senderOf(env, platform.organizationId).receive(notices),
        usage: (records) => insertUsage(postgresOf(env), records),
        audit: (records) => insertAudit(postgresOf(env), records),
        media: (erasures) => Promise.all(erasures.map((erasure) => erase(env.MEDIA, erasure))),
      },
    });
  }
}

import { DurableObject } from "cloudflare:workers";
import type { Pool } from "@capstan/catalog";
import { postgresOf } from "../db/connect.ts";
import { insertUsage } from "../db/usage.ts";
import type { Env } from "../env.ts";
import { erase } from "../media/erase.ts";
import { Alarm } from "../objects/alarm.ts";
import { systemClock } from "../objects/clock.ts";
import { databaseOf } from "../objects/database.ts";
import { answer, type Outcome } from "../objects/remote.ts";
import { queueOf } from "../queue/stub.ts";
import { settingsOf } from "../settings.ts";
import { AccountCore } from "./core.ts";
import type { Couriers } from "./messages.ts";
import { accountOf } from "./stub.ts";

const couriersOf = (env: Env): Couriers => ({
  queue: (messages, pool) => queueOf(env, pool as Pool).deliver(messages),
  account: (sales, provider) => accountOf(env, provider).receiveSales(sales),
  usage: (records) => insertUsage(postgresOf(env), records),
  media: (erasures) => Promise.all(erasures.map((erasure) => erase(env.MEDIA, erasure))),
});

/** One per organization, named by its id. */
export class Account extends DurableObject<Env> {
  readonly #core = this.ctx.blockConcurrencyWhile(async () => {
    const { storage, id } = this.ctx;
    if (!id.name) throw new Error("An Account must be addressed by name");
    return new AccountCore({
      organizationId: id.name,
      db: databaseOf(storage),
      clock: systemClock,
      alarm: new Alarm(await storage.getAlarm(), (atMs) => void storage.setAlarm(atMs)),
      settings: () => settingsOf(this.env),
      couriers: couriersOf(this.env),
    });
  });

  async call(method: string, args: unknown[]): Promise<Outcome> {
    return answer((await this.#core).api, method, args);
  }

  override async alarm(): Promise<void> {
    (await this.#core).onAlarm();
  }
}

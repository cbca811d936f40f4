import { DurableObject } from "cloudflare:workers";
import type { Env } from "../env.ts";
import { Alarm } from "./alarm.ts";
import { systemClock } from "./clock.ts";
import { databaseOf } from "./database.ts";
import type { Platform } from "./platform.ts";
import { answer, type Outcome } from "./remote.ts";

interface Core {
  api: object;
  onAlarm(): void;
}

/** The shell of an object that is named by its organization's id. The logic is in its core. */
export abstract class OrganizationObject extends DurableObject<Env> {
  readonly #core = this.ctx.blockConcurrencyWhile(async () => {
    const { storage, id } = this.ctx;
    if (!id.name) throw new Error("This object must be addressed by name");
    const alarm = new Alarm(await storage.getAlarm(), (atMs) => void storage.setAlarm(atMs));
    return this.createCore({ organizationId: id.name, db: databaseOf(storage), clock: systemClock, alarm });
  });

  protected abstract createCore(platform: Platform): Core;

  async call(method: string, args: unknown[]): Promise<Outcome> {
    return answer((await this.#core).api, method, args);
  }

  override async alarm(): Promise<void> {
    (await this.#core).onAlarm();
  }
}

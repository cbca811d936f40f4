import { DurableObject } from "cloudflare:workers";
import { accountOf } from "../account/stub.ts";
import type { Env } from "../env.ts";
import { systemClock } from "../objects/clock.ts";
import { databaseOf } from "../objects/database.ts";
import { answer, type Outcome } from "../objects/remote.ts";
import { QueueCore } from "./core.ts";

/** One per pool of models. */
export class JobQueue extends DurableObject<Env> {
  readonly #core = new QueueCore({
    db: databaseOf(this.ctx.storage),
    clock: systemClock,
    claimJob: (buyer, claim) => accountOf(this.env, buyer).claim(claim),
    redirectJob: (buyer, redirection) => accountOf(this.env, buyer).redirect(redirection),
  });

  call(method: string, args: unknown[]): Promise<Outcome> {
    return answer(this.#core, method, args);
  }
}

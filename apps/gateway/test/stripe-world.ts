import { SECRET_KEY, StripeApi } from "../../../tests/support/stand-ins/stripe/api.ts";
import { connectClient } from "../../../tests/support/stand-ins/stripe/client.ts";
import { runStripeCommand } from "../src/platform/stripe/commands.ts";
import { applyEvent } from "../src/platform/stripe/events.ts";
import { World } from "./world.ts";

/** A `World` whose accounts reach the stand-in for Stripe through Stripe's own client. */
export class StripeWorld extends World {
  readonly stripe = new StripeApi(() => this.clock.nowMs());
  readonly client = connectClient(this.stripe);

  constructor(settings = {}) {
    super({ stripe: { secretKey: SECRET_KEY, webhookSecret: "whsec_standin" }, ...settings });
  }

  override async callStripe(id: string, commands) {
    await super.callStripe(id, commands);
    for (const command of commands) await runStripeCommand(this.client, id, command, this.account(id));
  }

  /** Applies Stripe's events as the webhook does, in the order given. */
  async send(events) {
    for (const event of events) await applyEvent(this.client, event, (id) => this.account(id));
    await this.clock.advance();
  }
}

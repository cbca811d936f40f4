import { SECRET_KEY, StripeApi } from "../../../../../tests/support/stand-ins/stripe/api.ts";
import { connectClient } from "../../../../../tests/support/stand-ins/stripe/client.ts";
import { runStripeCommand } from "../../../src/platform/stripe/commands.ts";
import { applyEvent } from "../../../src/platform/stripe/events.ts";
import { SECOND } from "../../world.ts";

/** The stand-in for Stripe, on the simulated network. It loses, repeats and reorders its events. */
export class SimulatedStripe {
  readonly api: StripeApi;
  readonly settings;
  readonly #cluster;
  readonly #clients = new Map();
  readonly #rates: Record<"lose" | "repeat", number>;

  constructor(cluster) {
    const { clock, random } = cluster;
    this.#cluster = cluster;
    this.api = new StripeApi(() => clock.nowMs());
    this.#rates = { lose: random.pick([0, 0.2, 0.6, 1]), repeat: random.pick([0, 0.3]) };
    // Jobs here cost cents, so the minimum is low enough for them to spend a whole payment.
    this.settings = { secretKey: SECRET_KEY, topUpMinimumMicros: 500_000, addsTax: random.chance(0.3) };
  }

  client(caller?) {
    if (!this.#clients.has(caller))
      this.#clients.set(
        caller,
        connectClient(this.api, (answer) => this.#cluster.network.call(null, answer, caller)),
      );
    return this.#clients.get(caller);
  }

  async runCommands(organizationId: string, commands, caller) {
    const account = this.#cluster.accountStub(organizationId, caller);
    for (const command of commands)
      await runStripeCommand(this.client(caller), organizationId, command, account);
  }

  /** Sends events to the webhook. A delivery that fails is tried again a few times, and then it is lost. */
  send(events) {
    const cluster = this.#cluster;
    const { random, network } = cluster;
    for (const event of events) {
      const copies = random.chance(this.#rates.lose) ? 0 : random.chance(this.#rates.repeat) ? 2 : 1;
      if (copies !== 1) cluster.countMoney(copies === 0 ? "lost event" : "repeated event");
      const deliver = () => applyEvent(this.client(), event, (id) => cluster.accountStub(id));
      for (let copy = 0; copy < copies; copy++)
        void network
          .sleep(random.pick([0, 1, 60]) * random.between(0, SECOND))
          .then(() => cluster.callWithRetries(deliver, 3));
    }
  }
}

import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import Stripe from "stripe";
import { afterAll, beforeAll } from "vitest";
import type { Market } from "../market.ts";
import { useMarket } from "../suite.ts";
import { StripeApi } from "./stripe/api.ts";

const WEBHOOK_SECRET = "whsec_standin";

/** Serves the stand-in for Stripe's API on loopback, and sends its events to a gateway. */
export class StripeStandIn extends StripeApi {
  /** A request to one of these paths is carried out, and then its connection is dropped. */
  readonly losingReplies = new Set<string>();
  down = false;
  /** A request to this path is dropped before anything is done. */
  downPath: string | undefined;
  /** Stripe goes down once it has done a POST to this path, before it has replied. */
  failsAfter: string | undefined;
  market: Market;
  readonly #server = createServer(async (request, response) => {
    const form = await text(request);
    if (this.down || request.url.split("?")[0] === this.downPath) return response.destroy();
    const { status, body } = this.answer(request, form);
    if (request.url === this.failsAfter) Object.assign(this, { down: true, failsAfter: undefined });
    if (this.down || this.losingReplies.has(request.url)) return response.destroy();
    response
      .writeHead(status, { "Content-Type": "application/json", "Request-Id": "req_1" })
      .end(JSON.stringify(body));
  });

  async start() {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    const STRIPE_API_URL = `http://127.0.0.1:${this.#server.address().port}`;
    return { STRIPE_SECRET_KEY: this.secretKey, STRIPE_WEBHOOK_SECRET: WEBHOOK_SECRET, STRIPE_API_URL };
  }

  stop() {
    this.#server.close().closeAllConnections();
  }

  /** Sends events to the gateway's webhook, and returns each reply's status. */
  async send(
    events,
    { secret = WEBHOOK_SECRET, timestamp = undefined, alter = (body: string) => body } = {},
  ) {
    const statuses = [];
    for (const event of events) {
      const payload = JSON.stringify(event, null, 2);
      const headers = {
        "Stripe-Signature": Stripe.webhooks.generateTestHeaderString({ payload, secret, timestamp }),
      };
      statuses.push(
        (await this.market.http("POST", "/v1/stripe/webhook", { headers, body: alter(payload) })).status,
      );
    }
    return statuses;
  }
}

/** Starts a gateway for one file of tests, with the stand-in as its Stripe. */
export function useStripeMarket(env: Record<string, string> = {}) {
  const stripe = new StripeStandIn();
  beforeAll(async () => void Object.assign(env, await stripe.start()));
  afterAll(() => stripe.stop());
  stripe.market = useMarket({ env });
  return { market: stripe.market, stripe };
}

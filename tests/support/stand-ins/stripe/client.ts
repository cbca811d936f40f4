import Stripe from "stripe";
import type { StripeApi } from "./api.ts";

/**
 * Returns Stripe's own client, wired to a stand-in in this process. It uses no timer and no stream, so a fake clock
 * decides the order of everything. `carry` may delay or lose a request or its reply.
 */
export function connectClient(api: StripeApi, carry = async (answer: () => unknown) => answer()) {
  const httpClient = {
    getClientName: () => "stand-in",
    async makeRequest(_host, _port, url, method, headers, form) {
      const lowerCase = Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]);
      const { status, body } = await carry(() =>
        api.answer({ method, url, headers: Object.fromEntries(lowerCase) }, form ?? ""),
      );
      return {
        getStatusCode: () => status,
        getHeaders: () => ({ "request-id": "req_standin" }),
        getRawResponse: () => ({}),
        toJSON: async () => structuredClone(body),
      };
    },
  };
  return new Stripe(api.secretKey, { httpClient, maxNetworkRetries: 0, telemetry: false });
}

// Everything that the shop asks of Capstan. The two keys stay on the server.
import { Capstan, paginate } from "capstan";
import {
  CAPSTAN_URL,
  INFERENCE_KEY,
  MARKUP_PERCENT,
  MASTER_KEY,
  MODEL,
  ORIGIN,
  TOP_UP_USD,
} from "./settings.ts";

const master = new Capstan({ url: CAPSTAN_URL, key: MASTER_KEY });
const inference = new Capstan({ url: CAPSTAN_URL, key: INFERENCE_KEY });

export async function signUp(customer_id: string): Promise<void> {
  await master.customers.upsert({ customer_id, prepaid: true, pricing: { markup_percent: MARKUP_PERCENT } });
}

/** The payment's id is the idempotency key, so a payment that is reported twice is credited once. */
export async function topUp(customerId: string, paymentId: string): Promise<void> {
  const credit = { amount_usd: TOP_UP_USD, reason: "Top-up" };
  await master.customers.credit(customerId, credit, { idempotencyKey: `${customerId}/${paymentId}` });
}

/** Returns what a page needs to call Capstan itself. */
export async function grantAccess(customer_id: string) {
  const { token } = await inference.tokens.create({
    customer_id,
    expires_in: 3600,
    models: [MODEL],
    max_spend_usd: 5,
    origins: [ORIGIN],
  });
  return { url: inference.url, token, model: MODEL };
}

/** Has Capstan send billing events to `url`, and returns the secret that signs them. */
export async function subscribe(url: string): Promise<string> {
  for await (const webhook of paginate((page) => master.webhooks.list(page))) {
    // A secret is shown only once, and the shop stores none, so it asks for a new one at each start.
    if (webhook.url === url) return (await master.webhooks.rotate(webhook.id)).secret;
  }
  return (await master.webhooks.create({ url, events: ["billing.usage"] })).secret;
}

import { z } from "zod";
import { spelledNumber, Timestamp } from "../fields.ts";
import { LIMITS } from "../limits.ts";
import { UsdAmount } from "../money/amounts.ts";
import { ModelPattern } from "../policy/policy.ts";
import { CustomerId } from "./customer.ts";

/** An origin is compared as text, so it must be spelled exactly as a browser sends it. */
const Origin = z
  .string()
  .max(200)
  .refine(
    (text) => /^https?:[^*]+$/.test(text) && URL.canParse(text) && new URL(text).origin === text,
    "must be an origin as a browser sends it, such as https://app.example.com, with no path and no *",
  );

/** An empty list is refused, because it could be read as allowing either everything or nothing. */
const narrowingList = <Item extends z.ZodType>(item: Item) =>
  z.array(item).min(1).max(LIMITS.tokenEntries).optional();

export const TokenRequest = z.strictObject({
  customer_id: CustomerId.describe("The customer whose jobs these will be."),
  expires_in: spelledNumber(z.int().min(1).max(LIMITS.tokenSeconds), ["s"])
    .default(3600)
    .describe("Seconds until the token expires. It never outlives the key that made it."),
  models: narrowingList(ModelPattern).describe("The only models that the token may use."),
  max_spend_usd: UsdAmount.optional().describe("The most that its jobs may cost, at the customer's price."),
  origins: narrowingList(Origin).describe("The only origins whose pages may use the token."),
});
export type TokenRequest = z.infer<typeof TokenRequest>;

export const Token = z
  .object({
    id: z.string(),
    object: z.literal("token"),
    token: z.string().describe("Send it in place of a key. It is not stored, so it is shown this once."),
    customer_id: z.string(),
    key_id: z.string().describe("The key that made it."),
    models: z.array(z.string()).nullable(),
    max_spend_usd: z.number().nullable(),
    origins: z.array(z.string()).nullable(),
    expires_at: Timestamp,
  })
  .meta({ id: "Token" });
export type Token = z.infer<typeof Token>;

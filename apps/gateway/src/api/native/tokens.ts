import { type Policy, Token, TokenRequest } from "@capstan/protocol";
import { createBrowserToken } from "../../auth/browser-token.ts";
import { newId } from "../../platform/ids.ts";
import { isoTime } from "../../platform/time.ts";
import { keyWithRole } from "../http/access.ts";
import { route } from "../http/route.ts";

/** A token is narrowed by one more policy, so it can only take away from what its key and its customer allow. */
const toPolicy = ({ models, max_spend_usd: max }: TokenRequest): Policy => ({
  models,
  limits: max === undefined ? [] : [{ metric: "usd", window: "lifetime", max }],
});

export const tokenRoutes = [
  route({
    id: "createToken",
    method: "POST",
    path: "/v1/tokens",
    summary: "Make a token for a customer's browser",
    description:
      "A token submits jobs for one customer, and sees only its own jobs and files. It stops working when it expires, or when its customer or the key that made it does.",
    access: keyWithRole("inference"),
    body: TokenRequest,
    example: { customer_id: "acme", expires_in: 900, max_spend_usd: 1 },
    reply: Token,
    async handle({ caller: { account, key, organizationId }, body, settings }) {
      const { keyId, hash, customer, expiresMs } = await account.approveToken(
        key,
        body.customer_id,
        body.expires_in * 1000,
      );
      const terms = { id: newId("tok"), customerId: customer.id, expiresMs, policy: toPolicy(body) };
      const claims = { organizationId, hash, terms, origins: body.origins };
      return {
        id: terms.id,
        object: "token",
        token: await createBrowserToken(settings.tokenSecret, claims),
        customer_id: customer.externalId,
        key_id: keyId,
        models: body.models ?? null,
        max_spend_usd: body.max_spend_usd ?? null,
        origins: body.origins ?? null,
        expires_at: isoTime(expiresMs),
      } as const;
    },
  }),
];

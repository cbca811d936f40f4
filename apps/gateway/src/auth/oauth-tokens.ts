// The tokens of the OAuth flow. None is stored: the only lasting state is the key that a consent makes.
import { SpendingCap } from "@capstan/protocol";
import { z } from "zod";
import type { Settings } from "../platform/env.ts";
import { defineEncryptedToken } from "./encrypted-token.ts";

type Secrets = Pick<Settings, "keySecret" | "keySecrets">;

interface OAuthToken<Claims> {
  prefix: string;
  lifetimeSeconds: number;
  create(secrets: Secrets, claims: Claims, nowMs: number): Promise<string>;
  /** Returns a token's claims, or undefined if it has expired or this gateway did not create it as this kind. */
  read(secrets: Secrets, token: string, nowMs: number): Promise<Claims | undefined>;
}

/** These tokens are encrypted under `KEY_SECRET`, so that they last through a rotation or a restore as keys do. */
function defineOAuthToken<Claims>(
  kind: string,
  lifetimeSeconds: number,
  schema: z.ZodType<Claims>,
): OAuthToken<Claims> {
  const prefix = `cap_${kind}_`;
  const encrypted = defineEncryptedToken(
    `oauth ${kind}`,
    z.object({ claims: schema, expiresMs: z.number() }),
  );
  return {
    prefix,
    lifetimeSeconds,
    create: async ({ keySecret }, claims, nowMs) =>
      prefix + (await encrypted.create(keySecret, { claims, expiresMs: nowMs + lifetimeSeconds * 1000 })),
    async read({ keySecrets }, token, nowMs) {
      if (!token.startsWith(prefix)) return undefined;
      for (const secret of keySecrets) {
        const found = await encrypted.read(secret, token.slice(prefix.length));
        if (found) return found.expiresMs > nowMs ? found.claims : undefined;
      }
      return undefined;
    },
  };
}

/** Names a key by the hash that its `Account` stores. */
const KeyRef = z.object({ organizationId: z.string(), hash: z.string() });

/** A client's id and a redirect URI can be long, so tokens carry their hashes. */
const Asked = z.object({
  userId: z.string(),
  clientHash: z.string(),
  clientName: z.string(),
  codeChallenge: z.string(),
});

/** Carries a checked request from the consent page to the decision, so the user decides on what was shown. */
export const consentToken = defineOAuthToken(
  "consent",
  3600,
  Asked.extend({ redirectUri: z.string(), state: z.string().optional() }),
);

export const authorizationCode = defineOAuthToken(
  "code",
  300,
  Asked.extend({ ...KeyRef.shape, redirectHash: z.string(), cap: SpendingCap }),
);

export const accessToken = defineOAuthToken("access", 3600, KeyRef);

const RefreshClaims = KeyRef.extend({ clientHash: z.string(), serial: z.int() });
export type RefreshClaims = z.infer<typeof RefreshClaims>;

export const refreshToken = defineOAuthToken("refresh", 90 * 24 * 3600, RefreshClaims);

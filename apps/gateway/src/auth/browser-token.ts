import { Policy } from "@capstan/protocol";
import { z } from "zod";
import { defineEncryptedToken } from "./encrypted-token.ts";

const PREFIX = "cap_token_";

const Claims = z.object({
  organizationId: z.string(),
  /** The hash of the secret that made the token, which the `Account` checks on every use. */
  hash: z.string(),
  terms: z.object({ id: z.string(), customerId: z.string(), expiresMs: z.number(), policy: Policy }),
  origins: z.array(z.string()).optional(),
});
export type BrowserTokenClaims = z.infer<typeof Claims>;

const encrypted = defineEncryptedToken("browser token", Claims);

export const isBrowserToken = (credential: string): boolean => credential.startsWith(PREFIX);

export const createBrowserToken = async (tokenSecret: string, claims: BrowserTokenClaims): Promise<string> =>
  PREFIX + (await encrypted.create(tokenSecret, claims));

/** Returns a token's claims, or undefined if this gateway did not create it. It wakes no Durable Object. */
export const readBrowserToken = (
  tokenSecret: string,
  token: string,
): Promise<BrowserTokenClaims | undefined> => encrypted.read(tokenSecret, token.slice(PREFIX.length));

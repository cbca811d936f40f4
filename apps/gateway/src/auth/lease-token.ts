import { EncryptJWT, jwtDecrypt } from "jose";
import { z } from "zod";
import { hmac } from "./hmac.ts";

const LeaseClaims = z.object({ buyer: z.string(), jobId: z.string(), round: z.int() });
export type LeaseClaims = z.infer<typeof LeaseClaims>;

const keyOf = (tokenSecret: string): Promise<Uint8Array> => hmac(tokenSecret, "lease token", "");

/**
 * Encrypted, so that a provider learns nothing of the buyer. It carries no expiry: the job's `Account`
 * decides on every call whether the attempt is still the current one.
 */
export async function sealLease(tokenSecret: string, claims: LeaseClaims): Promise<string> {
  return new EncryptJWT(claims)
    .setProtectedHeader({ alg: "dir", enc: "A256GCM" })
    .encrypt(await keyOf(tokenSecret));
}

export async function openLease(tokenSecret: string, token: string): Promise<LeaseClaims | undefined> {
  const options = { keyManagementAlgorithms: ["dir"], contentEncryptionAlgorithms: ["A256GCM"] };
  const opened = await jwtDecrypt(token, await keyOf(tokenSecret), options).catch(() => undefined);
  return LeaseClaims.safeParse(opened?.payload).data;
}

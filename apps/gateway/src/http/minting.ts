import type { NewKey } from "@capstan/protocol";
import type { Minted, Minting } from "../account/key-management.ts";
import { type KeyKind, mintKey } from "../auth/api-key.ts";
import { hmac } from "../auth/hmac.ts";
import { idempotencyFor, idempotencyKeyOf } from "./idempotency.ts";
import type { Exchange } from "./route.ts";

/** Makes a key's secret, has `store` record it, and shows it. A repeat of the request shows the same one. */
export async function mintAndShow(
  { request, settings: { keySecret } }: Exchange,
  owner: { organizationId: string; kind: KeyKind },
  asked: unknown,
  store: (minting: Minting) => Promise<Minted>,
  requestKey: string = idempotencyKeyOf(request) ?? crypto.randomUUID(),
): Promise<NewKey> {
  const derive = async (nonce: string) =>
    mintKey(keySecret, owner, await hmac(keySecret, "key secret", `${nonce}\n${requestKey}`));

  const nonce = crypto.randomUUID();
  const { hash, hint } = await derive(nonce);
  const minted = await store({
    secret: { hash, hint },
    nonce,
    idempotency: await idempotencyFor(request, requestKey, asked),
  });
  return { ...minted.key, key: (await derive(minted.nonce)).key };
}

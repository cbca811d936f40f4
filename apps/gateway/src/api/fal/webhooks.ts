import type { FalWebhookKeys, Generation } from "@capstan/protocol";
import type { Settings } from "../../platform/env.ts";
import { hmac, sha256, toHex } from "../../platform/hmac.ts";
import { unixSeconds } from "../../platform/time.ts";
import type { OutgoingWebhook } from "../../webhooks/attempts.ts";
import { toFalError } from "../http/errors.ts";
import { findFailure, toFalResult } from "./present.ts";

/** In PKCS #8, an Ed25519 private key is these bytes and then its 32-byte seed (RFC 8410). */
const PKCS8_PREFIX = [48, 46, 2, 1, 0, 48, 5, 6, 3, 43, 101, 112, 4, 34, 4, 32];

/**
 * Derives an organization's signing key, which is not stored. With one key for the whole gateway, any buyer could
 * have a delivery signed for another's receiver.
 */
async function deriveKey(tokenSecret: string, organizationId: string): Promise<CryptoKey> {
  const seed = await hmac(tokenSecret, "fal webhook key", organizationId);
  return crypto.subtle.importKey("pkcs8", Uint8Array.of(...PKCS8_PREFIX, ...seed), "Ed25519", true, ["sign"]);
}

export async function readPublicKeys(tokenSecret: string, organizationId: string): Promise<FalWebhookKeys> {
  const jwk = await crypto.subtle.exportKey("jwk", await deriveKey(tokenSecret, organizationId));
  if (!("x" in jwk) || !jwk.x) throw new Error("An Ed25519 key has no public half");
  return { keys: [{ kty: "OKP", crv: "Ed25519", use: "sig", x: jwk.x }] };
}

export function toFalWebhook(generation: Generation): object {
  const failure = findFailure(generation);
  return {
    request_id: generation.id,
    gateway_request_id: generation.id,
    status: failure ? "ERROR" : "OK",
    payload: failure ? toFalError(failure) : toFalResult(generation),
    error: failure?.message ?? null,
  };
}

/** Returns the headers that fal signs a delivery with, or none if the job did not come through fal's API. */
export async function signFalWebhook(
  { event, callbackOwner }: OutgoingWebhook,
  body: string,
  nowMs: number,
  { tokenSecret }: Pick<Settings, "tokenSecret">,
): Promise<Record<string, string>> {
  if (callbackOwner === null || !("job" in event) || event.job.order.callback?.dialect !== "fal") return {};
  const headers = {
    "X-Fal-Webhook-Request-Id": event.job.id,
    "X-Fal-Webhook-User-Id": callbackOwner,
    "X-Fal-Webhook-Timestamp": String(unixSeconds(nowMs)),
  };
  const message = new TextEncoder().encode([...Object.values(headers), await sha256(body)].join("\n"));
  const signature = await crypto.subtle.sign("Ed25519", await deriveKey(tokenSecret, callbackOwner), message);
  return { ...headers, "X-Fal-Webhook-Signature": toHex(signature) };
}

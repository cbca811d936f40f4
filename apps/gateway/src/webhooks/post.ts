import { Webhook } from "standardwebhooks";
import { objectionTo } from "../outbound/guard.ts";
import type { Settings } from "../settings.ts";
import type { Parcel } from "./attempts.ts";
import { bodyFor } from "./body.ts";
import type { Reply } from "./retries.ts";

const TIMEOUT_SECONDS = 15;

function retryAfterSecondsOf({ headers }: Response): number | undefined {
  const value = headers.get("Retry-After") ?? "";
  return (/^\d+$/.test(value) ? Number(value) : (Date.parse(value) - Date.now()) / 1000) || undefined;
}

function errorOf({ ok, status }: Response): string | null {
  if (ok) return null;
  return status >= 300 && status < 400
    ? "It answered with a redirect, and those are not followed."
    : `It answered ${status}.`;
}

/** One attempt, signed as Standard Webhooks says. The reply's body is never read. */
export async function postParcel(parcel: Parcel, settings: Settings): Promise<Reply> {
  const { url, event, secrets } = parcel;
  const objection = objectionTo(url, settings);
  if (objection) return { statusCode: null, error: `The URL ${objection}.` };

  const body = JSON.stringify(await bodyFor(parcel, settings));
  const now = new Date();
  const headers = {
    "Content-Type": "application/json",
    "User-Agent": "Capstan",
    "webhook-id": event.id,
    "webhook-timestamp": String(Math.floor(now.getTime() / 1000)),
    "webhook-signature": secrets.map((secret) => new Webhook(secret).sign(event.id, now, body)).join(" "),
  };
  const signal = AbortSignal.timeout(TIMEOUT_SECONDS * 1000);
  const response = await fetch(url, { method: "POST", headers, body, redirect: "manual", signal }).catch(
    () => undefined,
  );
  if (!response) {
    return {
      statusCode: null,
      error: signal.aborted ? `It did not answer within ${TIMEOUT_SECONDS} s.` : "It could not be reached.",
    };
  }
  await response.body?.cancel().catch(() => {});
  return {
    statusCode: response.status,
    error: errorOf(response),
    retryAfterSeconds: retryAfterSecondsOf(response),
  };
}

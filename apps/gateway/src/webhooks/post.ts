import type { DeliveryWithEvent } from "@capstan/protocol";
import { Webhook } from "standardwebhooks";
import { linkerOf } from "../media/links.ts";
import { objectionTo } from "../outbound/guard.ts";
import { generationOf } from "../present/generation.ts";
import { isoTime } from "../present/time.ts";
import type { Settings } from "../settings.ts";
import type { Parcel } from "./attempts.ts";
import type { StoredEvent } from "./notice.ts";
import type { Reply } from "./retries.ts";

const TIMEOUT_SECONDS = 15;

/** An event as its receiver gets it, with links that are good for an hour from now. */
export async function bodyOf(
  event: StoredEvent,
  { tokenSecret }: Settings,
): Promise<DeliveryWithEvent["event"]> {
  const data =
    "job" in event
      ? await generationOf(
          { job: event.job, progress: null },
          null,
          linkerOf(tokenSecret, event.job.order.origin, Date.now()),
        )
      : event.data;
  return { id: event.id, type: event.type, timestamp: isoTime(event.timeMs), data };
}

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
export async function postParcel({ url, event, secrets }: Parcel, settings: Settings): Promise<Reply> {
  const objection = objectionTo(url, settings);
  if (objection) return { statusCode: null, error: `The URL ${objection}.` };

  const body = JSON.stringify(await bodyOf(event, settings));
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

import { Webhook } from "standardwebhooks";
import type { Settings } from "../../platform/env.ts";
import { findUrlProblem } from "../../platform/url-guard.ts";
import type { OutgoingWebhook } from "../../webhooks/attempts.ts";
import type { ReceiverReply } from "../../webhooks/retries.ts";
import { signFalWebhook } from "../fal/webhooks.ts";
import { buildWebhookBody } from "./body.ts";

const TIMEOUT_SECONDS = 15;

function parseRetryAfter({ headers }: Response): number | undefined {
  const value = headers.get("Retry-After") ?? "";
  return (/^\d+$/.test(value) ? Number(value) : (Date.parse(value) - Date.now()) / 1000) || undefined;
}

function describeFailure({ ok, status }: Response): string | null {
  if (ok) return null;
  return status >= 300 && status < 400
    ? "It answered with a redirect, and those are not followed."
    : `It answered ${status}.`;
}

/** Makes one attempt at a delivery, signed as Standard Webhooks specifies. The reply's body is never read. */
export async function postWebhook(webhook: OutgoingWebhook, settings: Settings): Promise<ReceiverReply> {
  const { url, event, secrets } = webhook;
  const problem = findUrlProblem(url, settings);
  if (problem) return { statusCode: null, error: `The URL ${problem}.` };

  const body = JSON.stringify(await buildWebhookBody(webhook, settings));
  const now = new Date();
  const headers = {
    "Content-Type": "application/json",
    "User-Agent": "Capstan",
    "webhook-id": event.id,
    "webhook-timestamp": String(Math.floor(now.getTime() / 1000)),
    "webhook-signature": secrets.map((secret) => new Webhook(secret).sign(event.id, now, body)).join(" "),
    ...(await signFalWebhook(webhook, body, now.getTime(), settings)),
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
    error: describeFailure(response),
    retryAfterSeconds: parseRetryAfter(response),
  };
}

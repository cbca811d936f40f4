import type { Settings } from "../../platform/env.ts";
import { unixSeconds } from "../../platform/time.ts";
import type { OutgoingWebhook } from "../../webhooks/attempts.ts";
import { toFalWebhook } from "../fal/webhooks.ts";
import { presentEvent, presentWithFreshLinks } from "../jobs/generation.ts";
import { toVideoStatus } from "../openai/present.ts";
import { toPrediction } from "../replicate/present.ts";

/**
 * Builds the body of a webhook.
 * A request's own webhook uses the format of the API that the request came through. Its URL may be a customer's, so
 * the job is shown as its customer sees it.
 */
export async function buildWebhookBody(
  { event, callbackOwner }: OutgoingWebhook,
  settings: Settings,
): Promise<object> {
  if (callbackOwner === null || !("job" in event)) return presentEvent(event, "organization", settings);
  const { id, job, timeMs } = event;
  switch (job.order.callback?.dialect) {
    case "openai":
      return {
        id,
        object: "event",
        created_at: unixSeconds(timeMs),
        type: `video.${toVideoStatus(job)}`,
        data: { id: job.id },
      };
    case "replicate":
      return toPrediction(await presentWithFreshLinks(job, "customer", settings), {
        ...settings,
        origin: job.order.origin,
        organizationId: callbackOwner,
      });
    case "fal":
      return toFalWebhook(await presentWithFreshLinks(job, "customer", settings));
    default:
      return presentEvent(event, "customer", settings);
  }
}

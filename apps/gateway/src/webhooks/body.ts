import type { DeliveryWithEvent, Generation } from "@capstan/protocol";
import type { Job } from "../account/job.ts";
import { linkerOf } from "../media/links.ts";
import { generationOf } from "../present/generation.ts";
import { unixSeconds, videoStatusOf } from "../present/openai.ts";
import { predictionOf } from "../present/replicate.ts";
import { isoTime } from "../present/time.ts";
import type { Settings } from "../settings.ts";
import type { Parcel } from "./attempts.ts";
import type { StoredEvent } from "./notice.ts";

/** With links that are good for an hour from now. */
const fresh = (job: Job, { tokenSecret }: Settings): Promise<Generation> =>
  generationOf({ job, progress: null }, null, linkerOf(tokenSecret, job.order.origin, Date.now()));

/** An event in Capstan's own form. */
export async function bodyOf(event: StoredEvent, settings: Settings): Promise<DeliveryWithEvent["event"]> {
  const data = "job" in event ? await fresh(event.job, settings) : event.data;
  return { id: event.id, type: event.type, timestamp: isoTime(event.timeMs), data };
}

/** An event as its receiver gets it. */
export async function bodyFor({ event, callbackOf }: Parcel, settings: Settings): Promise<object> {
  if (callbackOf === null || !("job" in event)) return bodyOf(event, settings);
  const { id, job, timeMs } = event;
  switch (job.order.callback?.dialect) {
    case "openai":
      return {
        id,
        object: "event",
        created_at: unixSeconds(timeMs),
        type: `video.${videoStatusOf(job)}`,
        data: { id: job.id },
      };
    case "replicate":
      return predictionOf(await fresh(job, settings), {
        ...settings,
        origin: job.order.origin,
        organizationId: callbackOf,
      });
    default:
      return bodyOf(event, settings);
  }
}

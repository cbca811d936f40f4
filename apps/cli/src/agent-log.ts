import type { AgentEvent } from "@capstan/agent";
import { formatSkipped, formatUsd } from "@capstan/protocol";

export function describeEvent(event: AgentEvent): string {
  switch (event.type) {
    case "online":
      return `Serving ${event.models.join(", ")}${event.gpu ? ` on ${event.gpu}` : ""}. Waiting for jobs.`;
    case "skipped":
      return `Waiting jobs that these offers do not fit: ${formatSkipped(event.skipped)}`;
    case "retrying":
      return `Retrying. ${event.message}`;
    case "started":
      return `${event.job} started on ${event.model}`;
    case "completed":
      return `${event.job} completed in ${event.seconds.toFixed(1)} s and earned ${formatUsd(event.earned_usd)}`;
    case "failed":
      return `${event.job} failed: ${event.message}`;
    case "cancelled":
      return `${event.job} was cancelled by its buyer`;
    case "released":
      return `${event.job} was handed back to the queue`;
    case "lost":
      return `${event.job} has ended or gone to another agent`;
  }
}

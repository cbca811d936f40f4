import type { AgentEvent } from "@capstan/agent";
import { formatUsd } from "@capstan/protocol";

/** Undefined for an event that is not worth a line. */
export function describeEvent(event: AgentEvent): string | undefined {
  switch (event.type) {
    case "online":
      return `Serving ${event.offers.map(({ model }) => model).join(", ")}${event.gpu ? ` on ${event.gpu}` : ""}. Waiting for jobs.`;
    case "offline":
      return `Off the queue. ${event.reason}`;
    case "idle":
    case "progress":
      return undefined;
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

import type { ReactNode } from "react";
import { toLabel } from "../format/values.ts";

export type Tone = "good" | "warn" | "bad" | "info";

const STATUSES: Record<Tone, string[]> = {
  good: ["completed", "succeeded", "active", "trusted", "paid", "refunded", "online", "balanced", "passed"],
  warn: ["pending", "paused", "open", "processing", "capped", "doubtful"],
  bad: [
    "failed",
    "suspended",
    "benched",
    "revoked",
    "invalid_output",
    "lapsed",
    "timed_out",
    "disabled",
    "unanswered",
    "rejected",
    "restricted",
    "unsupported",
  ],
  info: ["running", "new"],
};

export function Badge({ tone, children }: { tone?: Tone; children: ReactNode }): ReactNode {
  return (
    <span className="badge" data-tone={tone}>
      {children}
    </span>
  );
}

export function StatusBadge({ status }: { status: string }): ReactNode {
  const tone = (Object.keys(STATUSES) as Tone[]).find((each) => STATUSES[each].includes(status));
  return <Badge tone={tone}>{toLabel(status)}</Badge>;
}

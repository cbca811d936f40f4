import type { ReactNode } from "react";
import { words } from "../text/format.ts";

export type Tone = "good" | "warn" | "bad" | "info";

const STATUSES: Record<Tone, string[]> = {
  good: ["completed", "succeeded", "active", "trusted", "paid", "refunded", "online", "balanced"],
  warn: ["pending", "paused", "open", "processing", "capped"],
  bad: ["failed", "suspended", "benched", "revoked", "invalid_output", "lapsed", "timed_out", "disabled"],
  info: ["running", "new"],
};

export function Badge({ tone, children }: { tone?: Tone; children: ReactNode }): ReactNode {
  return (
    <span className="badge" data-tone={tone}>
      {children}
    </span>
  );
}

export function Status({ of }: { of: string }): ReactNode {
  const tone = (Object.keys(STATUSES) as Tone[]).find((each) => STATUSES[each].includes(of));
  return <Badge tone={tone}>{words(of)}</Badge>;
}

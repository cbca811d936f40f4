import type { Skipped } from "@capstan/protocol";

/** What the agent reports to its owner. No event holds a prompt or a credential. */
export type AgentEvent =
  | { type: "online"; models: string[]; gpu: string | undefined }
  | { type: "skipped"; skipped: Skipped }
  | { type: "retrying"; message: string }
  | { type: "started"; job: string; model: string }
  | { type: "completed"; job: string; seconds: number; earned_usd: number }
  | { type: "failed"; job: string; message: string }
  | { type: "cancelled" | "released" | "lost"; job: string };

export type Report = (event: AgentEvent) => void;

export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.name === "RenderError" && error.cause
    ? `${error.message} (${messageOf(error.cause)})`
    : error.message;
}

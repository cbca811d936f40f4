import type { Restriction } from "./standing.ts";

/** Counts waiting jobs that a poll was passed over for, as in `price=2, size=1`. */
export const SKIPPED_HEADER = "Capstan-Skipped";

export type SkipReason =
  | "model"
  | "mode"
  | "size"
  | "frames"
  | "clips"
  | "loras"
  | "formats"
  | "price"
  | "provider"
  | "trust"
  | "retry";
export type Skipped = Partial<Record<SkipReason, number>>;

export const formatSkipped = (skipped: Skipped): string =>
  Object.entries(skipped)
    .map(([reason, count]) => `${reason}=${count}`)
    .join(", ");

export const parseSkipped = (header: string): Skipped =>
  Object.fromEntries(
    [...header.matchAll(/(\w+)=(\d+)/g)].map(([, reason, count]) => [reason, Number(count)]),
  );

/** On a 204: a `Restriction`, as JSON. */
export const RESTRICTION_HEADER = "Capstan-Restriction";

/** Escaped to ASCII, since it may quote the operator. */
export const formatRestriction = (restriction: Restriction): string =>
  JSON.stringify(restriction).replace(
    /[^ -~]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

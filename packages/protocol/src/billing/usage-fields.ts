import type { UsageGroup, UsageRow } from "./usage.ts";

/** The field of a usage row that each grouping fills. */
export const USAGE_FIELDS = {
  day: "day",
  month: "month",
  model: "model",
  customer: "customer_id",
  key: "key_id",
} as const satisfies Record<UsageGroup, keyof UsageRow>;

import { z } from "zod";
import { LIMITS } from "./limits.ts";

export const Timestamp = z.iso.datetime();

/** A time that a caller sends. It may have any offset, or be a date, which means the start of that day in UTC. */
export const Instant = z
  .union([z.iso.datetime({ offset: true }), z.iso.date()], {
    error: "must be a time such as 2026-12-31T00:00:00Z",
  })
  .refine((time) => time >= "1970" && time < "9999", "must be a time from 1970 on");

export const ProviderId = z.string().regex(/^org_[0-9a-z]{20}$/, "must be a provider id from /v1/providers");

/** Only the length is checked here. The gateway checks whether it may call the URL. */
export const WebhookUrl = z.string().min(1).max(LIMITS.urlCharacters);

export const OverlapSeconds = z
  .number()
  .min(0)
  .max(LIMITS.overlapSeconds)
  .describe("How long the old secret goes on working.");

/** One line of text that is shown to other people. */
export const label = (maxCharacters: number) =>
  z
    .string()
    .trim()
    .min(1)
    .max(maxCharacters)
    .refine((text) => text.isWellFormed() && !/\p{Cc}/u.test(text), "must not contain control characters");

export const Metadata = z.record(z.string(), z.unknown());
export type Metadata = z.infer<typeof Metadata>;

export const BoundedMetadata = Metadata.refine(
  (metadata) => new TextEncoder().encode(JSON.stringify(metadata)).length <= LIMITS.metadataBytes,
  `must be at most ${LIMITS.metadataBytes} bytes as JSON`,
);

/** A switch in a query string. */
export const QueryFlag = z.stringbool({ truthy: ["true"], falsy: ["false"], error: "must be true or false" });

/** A number that may also be typed as a string, optionally followed by a unit: `5`, `"5"`, `"5s"`. */
export function spelledNumber(number: z.ZodNumber, units: readonly string[] = []) {
  const spelling = new RegExp(`^\\s*(-?(?:\\d+\\.?\\d*|\\.\\d+))\\s*(?:${units.join("|")})?\\s*$`, "i");
  return z.preprocess((value) => {
    const digits = typeof value === "string" && value.length <= 64 ? spelling.exec(value)?.[1] : undefined;
    return digits === undefined ? value : Number(digits);
  }, number);
}

export const PageQuery = z.strictObject({
  limit: spelledNumber(z.int().min(1).max(LIMITS.pageSize)).default(20),
  cursor: z
    .string()
    .regex(/^\d{1,15}$/, "must be the `next_cursor` of an earlier page")
    .optional()
    .describe("The `next_cursor` of the previous page."),
});
export type PageQuery = z.infer<typeof PageQuery>;

export interface List<Item> {
  object: "list";
  data: Item[];
  has_more: boolean;
  next_cursor: string | null;
}

export const listSchema = <Item extends z.ZodType>(item: Item) =>
  z.object({
    object: z.literal("list"),
    data: z.array(item),
    has_more: z.boolean(),
    next_cursor: z.string().nullable(),
  });

export const deletedReply = <Name extends string>(object: Name) =>
  z.object({ id: z.string(), object: z.literal(object), deleted: z.literal(true) });

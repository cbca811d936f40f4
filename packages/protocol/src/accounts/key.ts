import { z } from "zod";
import { deletedReply, Instant, label, OverlapSeconds, PageQuery, Timestamp } from "../fields.ts";
import { LimitStatus, Policy } from "../policy/policy.ts";
import { Role } from "./account.ts";
import { CustomerFilter } from "./customer.ts";

export const KeyChanges = z.strictObject({
  name: label(200).nullable().optional(),
  policy: Policy.optional().describe("Replaces the whole policy. Only an inference key can have one."),
  expires_at: Instant.nullable().optional(),
  paused: z.boolean().optional(),
});
export type KeyChanges = z.infer<typeof KeyChanges>;

export const CustomerKeyRequest = KeyChanges.omit({ paused: true }).extend({
  role: z.literal("inference", 'must be "inference" for a customer').optional(),
});
export type CustomerKeyRequest = z.infer<typeof CustomerKeyRequest>;

export const KeyRequest = CustomerKeyRequest.extend({
  role: Role.optional().describe("Defaults to `inference`."),
  member_id: label(200)
    .optional()
    .describe("The person who holds the key. Defaults to the member who makes it."),
});
export type KeyRequest = z.infer<typeof KeyRequest>;

export const KeyRotation = z.strictObject({ overlap_seconds: OverlapSeconds.default(0) });

export const KeyRevocationQuery = z.strictObject({
  descendants: z
    .enum(["true", "false"])
    .optional()
    .describe(
      "Also revoke the keys that it created, and so on, including customers'. The calling key and its own descendants are spared.",
    ),
});

export const KeyStatus = z.enum(["active", "paused", "expired", "revoked"]);
export type KeyStatus = z.infer<typeof KeyStatus>;

export const Key = z
  .object({
    id: z.string(),
    object: z.literal("key"),
    role: Role,
    name: z.string().nullable(),
    hint: z.string().describe("The key's first and last characters."),
    status: KeyStatus,
    customer_id: z.string().nullable(),
    member_id: z.string().nullable(),
    issued_by: z.string().nullable().describe("The member who was last shown its secret."),
    maker_ids: z
      .array(z.string())
      .describe("Every member who could have been shown its secret. Removing one of them revokes it."),
    parent_id: z
      .string()
      .nullable()
      .describe("The key that created it. For a signed-in member, their `key_id`."),
    policy: Policy,
    limits: z.array(LimitStatus).describe("Where each limit of the policy stands."),
    expires_at: Timestamp.nullable(),
    previous_expires_at: Timestamp.nullable().describe(
      "When the secret from before a rotation stops working.",
    ),
    last_used_at: Timestamp.nullable().describe("To the minute."),
    created_at: Timestamp,
  })
  .meta({ id: "Key" });
export type Key = z.infer<typeof Key>;

export const NewKey = Key.extend({ key: z.string().describe("Shown this once.") });
export type NewKey = z.infer<typeof NewKey>;

export const KeyListQuery = PageQuery.extend({
  customer: CustomerFilter,
  member_id: label(200).optional(),
});
export type KeyListQuery = z.infer<typeof KeyListQuery>;

export const DeletedKey = deletedReply("key");
export type DeletedKey = z.infer<typeof DeletedKey>;

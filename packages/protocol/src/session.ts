import { z } from "zod";
import { Rank } from "./member.ts";

export const Membership = z
  .object({ id: z.string().describe("The organization's."), name: z.string(), role: Rank })
  .meta({ id: "Membership" });
export type Membership = z.infer<typeof Membership>;

export const Session = z
  .object({
    object: z.literal("session"),
    user: z.object({ id: z.string(), name: z.string(), email: z.string() }).nullable(),
    organizations: z.array(Membership),
    operator: z.boolean().describe("Whether the operator's key was entered in this session."),
    features: z
      .object({ mail: z.boolean(), github: z.boolean() })
      .describe("What this gateway is set up for."),
  })
  .meta({ id: "Session" });
export type Session = z.infer<typeof Session>;

export const OperatorProof = z.strictObject({ key: z.string().trim().max(500) });

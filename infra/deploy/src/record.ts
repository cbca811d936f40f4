import { z } from "zod";

const StringMap = z.record(z.string(), z.string());

/**
 * The facts about a deployment that cannot be read back from Cloudflare. Each is saved before it is acted on, except
 * the domain.
 */
export const DeploymentRecord = z.object({
  format: z.literal(1),
  secrets: StringMap,
  /** Secrets that the Worker may not have yet. */
  unsent: z.array(z.string()),
  variables: StringMap,
  /** The gateway's main address. It is saved only once the gateway has answered there. */
  domain: z.string().optional(),
  /**
   * The days after which the bucket deletes any media. It never shrinks, so stored media keeps its promised expiry.
   */
  backstopDays: z.int(),
  /** The id of the operator's own organization. */
  organization: z.string().optional(),
  /** Set for a gateway that was loaded from a backup, which is given no organization of the operator's. */
  restored: z.boolean().optional(),
});
export type DeploymentRecord = z.infer<typeof DeploymentRecord>;

export const NO_RECORD: DeploymentRecord = {
  format: 1,
  secrets: {},
  unsent: [],
  variables: {},
  backstopDays: 0,
};

/** A new deployment starts with the settings that are safer, but could break the users of an existing one. */
export const FIRST_RECORD: DeploymentRecord = {
  ...NO_RECORD,
  variables: {
    STORAGE_QUOTA_GB: "100",
    UNFUNDED_JOBS_PER_DAY: "10000",
    UNFUNDED_MAX_SLOTS: "64",
    HTTPS_REDIRECT: "all",
    PAYOUT_MINIMUM_USD: "100",
    TOP_UP_MINIMUM_USD: "10",
    NEW_BUYER_LIMIT_USD: "500",
  },
};

export interface RecordFile {
  path: string;
  read(): DeploymentRecord | undefined;
  write(record: DeploymentRecord): void;
}

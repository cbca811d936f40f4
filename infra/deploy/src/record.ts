import { z } from "zod";

const Texts = z.record(z.string(), z.string());

/** What Cloudflare will not tell again. It is written before each thing that it describes is done. */
export const DeploymentRecord = z.object({
  format: z.literal(1),
  secrets: Texts,
  /** Secrets that the Worker may not have yet. */
  unsent: z.array(z.string()),
  variables: Texts,
  domain: z.string().optional(),
  /** It never shrinks, since stored media keeps the expiry that it was promised. */
  backstopDays: z.int(),
  /** The operator's own organization. */
  organization: z.string().optional(),
});
export type DeploymentRecord = z.infer<typeof DeploymentRecord>;

export const NO_RECORD: DeploymentRecord = {
  format: 1,
  secrets: {},
  unsent: [],
  variables: {},
  backstopDays: 0,
};

export interface RecordFile {
  path: string;
  read(): DeploymentRecord | undefined;
  write(record: DeploymentRecord): void;
}

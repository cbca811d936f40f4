import { z } from "zod";

export const ProviderTerms = z
  .object({
    fee_percent: z.number().describe("The operator's share of each sale."),
    upload_bytes: z.int().describe("The largest body of one upload."),
  })
  .meta({ id: "ProviderTerms" });
export type ProviderTerms = z.infer<typeof ProviderTerms>;

export const UploadCheck = z.object({ size_bytes: z.int().describe("How much arrived.") });
export type UploadCheck = z.infer<typeof UploadCheck>;

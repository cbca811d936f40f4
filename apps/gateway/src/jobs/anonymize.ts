import type { CustomerRef, Job } from "./job.ts";

/** An erased customer goes by its `id`, so that its charges can still be told from other customers' and be billed. */
export const anonymousCustomer = (id: string): CustomerRef => ({ id, externalId: id });

/** Drops what a redacted job still holds that could name its customer. The amounts stay, for refunds and late calls. */
export const anonymize = (job: Job): Job => ({
  ...job,
  customer: job.customer && anonymousCustomer(job.customer.id),
  order: { ...job.order, warnings: [], callback: null, requestId: "" },
  takedown: job.takedown && "",
  report: job.report && { ...job.report, resolution: null },
  inspections: job.inspections?.map((inspection) => ({
    ...inspection,
    checks: inspection.checks.map((check) => ({ ...check, message: undefined })),
  })),
});

import type { CustomerRef, Inspection, Job } from "./job.ts";

/** An erased customer goes by its `id`, so that its charges can still be told from other customers' and be billed. */
const anonymousCustomer = (id: string): CustomerRef => ({ id, externalId: id });

function withoutMessages(inspection: Inspection): Inspection {
  if (inspection.checks.every(({ message }) => message === undefined)) return inspection;
  const checks = inspection.checks.map((check) => ({ ...check, message: undefined }));
  return { ...inspection, checks, revision: inspection.revision + 1 };
}

/** Drops what a redacted job still holds that could name its customer. The amounts stay, for refunds and late calls. */
export const anonymize = (job: Job): Job => ({
  ...job,
  customer: job.customer && anonymousCustomer(job.customer.id),
  order: { ...job.order, warnings: [], callback: null, requestId: "" },
  takedown: job.takedown && "",
  report: job.report && { ...job.report, resolution: null },
  inspections: job.inspections?.map(withoutMessages),
});

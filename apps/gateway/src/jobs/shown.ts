// What an organization pays is taken out of a job here and nowhere else. The API's presenters accept only a
// `ShownJob`, so a route cannot present a job without saying who will see it.
import type { Price } from "@capstan/catalog";
import type { Charge, Job, JobState, Lease } from "./job.ts";
import type { Order } from "./order.ts";
import { customerChargeMicros, customerHoldMicros } from "./resale.ts";

export type Viewer = "organization" | "customer";

/** A job for presenting. It must never be saved, because its amounts may be the customer's. */
export type ShownJob<SomeJob extends Job = Job> = SomeJob & {
  /** Whether its amounts have been replaced by those that its customer is charged. */
  hidesWholesale: boolean;
};

const showCharge = (charge: Charge): Charge => ({
  ...charge,
  chargeMicros: customerChargeMicros(charge),
  feeMicros: 0,
  customerChargeMicros: undefined,
});

function showState(state: JobState, ask: Price): JobState {
  const showLease = (lease: Lease): Lease => ({ ...lease, ask });
  switch (state.status) {
    case "queued":
      return { ...state, lapsed: state.lapsed && showLease(state.lapsed) };
    case "offered":
    case "running":
      return { ...state, lease: showLease(state.lease) };
    case "failed":
      return state;
    default:
      return state.charge ? { ...state, charge: showCharge(state.charge) } : state;
  }
}

/** The order keeps its ceilings, which are never presented, because the queue needs them for its estimate. */
export const showOrder = (order: Order, viewer: Viewer): { order: Order; hidesWholesale: boolean } =>
  viewer === "customer" && order.customerPrice
    ? {
        order: { ...order, holdMicros: customerHoldMicros(order), customerHoldMicros: undefined },
        hidesWholesale: true,
      }
    : { order, hidesWholesale: false };

/** Returns a job as a viewer may see it. A customer with prices of its own sees those in place of its organization's. */
export function showJob(job: Job, viewer: Viewer): ShownJob {
  const [shown, price] = [showOrder(job.order, viewer), job.order.customerPrice];
  return { ...job, ...shown, ...(shown.hidesWholesale && price && { state: showState(job.state, price) }) };
}

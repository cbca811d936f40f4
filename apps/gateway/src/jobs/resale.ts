// A job has two amounts: what its organization pays, and what its customer is charged. They differ only if the
// organization had set prices for that customer when the job was admitted.
import type { Charge } from "./job.ts";
import type { Order } from "./order.ts";

/** Returns the most that a job can cost its customer. */
export const customerHoldMicros = (order: Pick<Order, "holdMicros" | "customerHoldMicros">): number =>
  order.customerHoldMicros ?? order.holdMicros;

/** Returns what a job cost its customer. It is never more than `customerHoldMicros`. */
export const customerChargeMicros = (charge: Charge | undefined): number =>
  charge?.customerChargeMicros ?? charge?.chargeMicros ?? 0;

import type { Model } from "@capstan/sdk";
import { duration, NONE, price, UNITS } from "../text/format.ts";

export const isOnline = ({ queue }: Model): boolean => queue.gpus_online > 0;

/** The least that is asked now, or else the list price. */
export const goingPrice = ({ pricing }: Model): string => price(pricing.lowest_ask_usd ?? pricing.price_usd);

export const perUnit = ({ pricing }: Model): string => `per ${UNITS[pricing.unit]}`;

/** How long a job sent now would wait to start. */
export function currentWait({ offers, queue, figures }: Model): string {
  const slots = offers.reduce((sum, offer) => sum + offer.slots, 0);
  const busy = offers.reduce((sum, offer) => sum + offer.busy_slots, 0);
  if (slots === 0) return NONE;
  if (busy < slots) return "None";
  if (figures.median_render_seconds === null) return `${queue.waiting + 1} in line`;
  return duration(((queue.waiting + 1) / slots) * figures.median_render_seconds);
}

import { z } from "zod";
import { LIMITS } from "../limits.ts";
import { UnitPrice } from "../money/amounts.ts";

const hasTwoDecimals = (percent: number): boolean => Math.round(percent * 100) / 100 === percent;

export const Pricing = z
  .strictObject({
    markup_percent: z
      .number()
      .min(0)
      .max(LIMITS.markupPercent)
      .refine(hasTwoDecimals, "must have at most 2 decimals")
      .optional()
      .describe("Added to the list price of each model that `models` does not name."),
    models: z
      .record(z.string().min(1).max(200), UnitPrice)
      .refine(
        (models) => Object.keys(models).length <= LIMITS.pricedModels,
        `must name at most ${LIMITS.pricedModels} models`,
      )
      .optional()
      .describe("The price of one unit, by model id. A text model may have `{input, output}`."),
  })
  .refine(
    ({ markup_percent, models = {} }) => markup_percent !== undefined || Object.keys(models).length > 0,
    "must have `markup_percent` or a price in `models`. Send null to remove the prices",
  )
  .meta({
    id: "Pricing",
    description: "What a reseller charges. A customer cannot use a model that is left without a price.",
  });
export type Pricing = z.infer<typeof Pricing>;

/** The second amount of a job whose customer has prices of its own. */
export const CustomerAmount = z
  .number()
  .optional()
  .describe("The same at the customer's own price, if it has one. Only the organization is shown both.");

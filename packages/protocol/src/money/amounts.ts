import { z } from "zod";
import { LIMITS } from "../limits.ts";
import { hasMicroPrecision } from "./usd.ts";

const usdUpTo = (max: number) =>
  z.number().min(0).max(max).refine(hasMicroPrecision, "must have at most 6 decimals");

export const UsdAmount = usdUpTo(LIMITS.amountUsd);

/** An amount that is added, or taken away if it is negative. */
export const UsdChange = z
  .number()
  .max(LIMITS.amountUsd)
  .refine((usd) => usd >= -LIMITS.amountUsd, `must be at least -${LIMITS.amountUsd}`)
  .refine(hasMicroPrecision, "must have at most 6 decimals")
  .refine((usd) => usd !== 0, "must not be 0");

export const UsdPrice = usdUpTo(LIMITS.priceUsd);

const TokenPrice = z.strictObject({ input: UsdPrice, output: UsdPrice });

/** A price in dollars per unit. For a text model, a single number is the price of both input and output. */
export const UnitPrice = z.union([UsdPrice, TokenPrice], {
  error: `must be a number from 0 to ${LIMITS.priceUsd} with at most 6 decimals, or for a text model {input, output}`,
});
export type UnitPrice = z.infer<typeof UnitPrice>;

import { isCommunityId, type ModelSpec, type Price } from "@capstan/catalog";
import { LIMITS, type Pricing } from "@capstan/protocol";
import { MAX_DEFAULT_MICROS } from "../../queue/market/asks.ts";
import { priceCapMicros, type Rule } from "./policy.ts";
import { findNamedPrice } from "./pricing.ts";

const combinePrices = (a: Price, b: Price, pick: (x: number, y: number) => number): Price => ({
  unit: pick(a.unit, b.unit),
  input: pick(a.input, b.input),
});

const capPrice = (price: Price, micros: number): Price =>
  combinePrices(price, { unit: micros, input: micros }, Math.min);

/**
 * Returns the ceiling of a request that names none, which is the list price.
 * A community model has no price of its own, so its default rises to its lowest ask.
 */
export const defaultCeiling = ({ listPrice }: ModelSpec, lowestAsk: Price | undefined): Price =>
  lowestAsk ? capPrice(combinePrices(listPrice, lowestAsk, Math.max), MAX_DEFAULT_MICROS) : listPrice;

/**
 * Returns the most that an organization pays for the job of a customer that it charges its own prices. The customer has
 * no say in it. It is the list price, or for a community model the price that the organization has named, if higher.
 */
export function resaleCeiling(model: ModelSpec, pricing: Pricing, rules: Rule[]): Price {
  const named = isCommunityId(model.id) ? findNamedPrice(pricing, model) : undefined;
  return capPrice(combinePrices(model.listPrice, named ?? model.listPrice, Math.max), priceCapMicros(rules));
}

/**
 * Lowers a ceiling to what the policies allow. A customer spends its organization's money and can choose who is
 * paid, so where no policy caps the price, it is held to a multiple of `byDefault`.
 */
export function capCeiling(requested: Price, byDefault: Price, rules: Rule[]): Price {
  const capMicros = priceCapMicros(rules);
  if (capMicros < Infinity || !rules.some(({ owner }) => owner === "customer"))
    return capPrice(requested, capMicros);
  return combinePrices(requested, byDefault, (asked, usual) =>
    Math.min(asked, usual * LIMITS.customerCeilingTimesDefault),
  );
}

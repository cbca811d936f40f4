import { type ModelSpec, modelNamed, type Price, parsePrice } from "@capstan/catalog";
import { CapstanError, type Pricing, scaleMicros } from "@capstan/protocol";
import { defineDocument } from "../../platform/durable/document.ts";
import type { Rule } from "./policy.ts";

/** The prices for every customer, where its own do not say otherwise. */
export const defaultPricing = defineDocument<{ pricing: Pricing | null }>("pricing", { pricing: null });

/** Checks that each price fits its model, and returns the prices under the models' exact ids. */
export function normalizePricing(pricing: Pricing | null): Pricing | null {
  if (!pricing?.models) return pricing;
  const models = new Map<string, NonNullable<Pricing["models"]>[string]>();
  for (const [name, usd] of Object.entries(pricing.models)) {
    const param = `pricing.models.${name}`;
    const { id, unit } = modelNamed(name, param);
    parsePrice(usd, unit, param);
    if (models.has(id)) throw new CapstanError("invalid_input", `${id} is given two prices.`, { param });
    models.set(id, usd);
  }
  return { ...pricing, models: Object.fromEntries(models) };
}

/** Puts a customer's prices over its organization's. A markup prices every model, so it leaves nothing to those. */
export function mergePricing(
  own: Pricing | null | undefined,
  byDefault: Pricing | null,
): Pricing | undefined {
  if (!own || !byDefault || own.markup_percent !== undefined) return own ?? byDefault ?? undefined;
  return { ...byDefault, models: { ...byDefault.models, ...own.models } };
}

/** Returns the prices that a job under these rules is sold at, if its customer has any. */
export const findPricing = (rules: Rule[]): Pricing | undefined =>
  rules.find((rule) => rule.pricing)?.pricing;

/** A community model may be called `constructor`, so inherited properties must not be read. */
export function findNamedPrice({ models = {} }: Pricing, { id, unit }: ModelSpec): Price | undefined {
  const usd = Object.hasOwn(models, id) ? models[id] : undefined;
  return usd === undefined ? undefined : parsePrice(usd, unit, "pricing");
}

/** Returns a customer's price for one unit of a model. It never depends on what any provider asks. */
export function findCustomerPrice(pricing: Pricing, model: ModelSpec): Price | undefined {
  const [named, percent] = [findNamedPrice(pricing, model), pricing.markup_percent];
  if (named || percent === undefined) return named;
  const markUp = (micros: number) => scaleMicros(micros, 1 + percent / 100);
  return { unit: markUp(model.listPrice.unit), input: markUp(model.listPrice.input) };
}

export function requireCustomerPrice(pricing: Pricing, model: ModelSpec, param: string): Price {
  const price = findCustomerPrice(pricing, model);
  if (price) return price;
  const message = `${model.id} has no price for this customer. GET /v1/models with its key lists what it may use.`;
  throw new CapstanError("model_not_allowed", message, { param });
}

import { inUsd, isWithin, type ModelSpec, type Price, parsePrice } from "@capstan/catalog";
import { CapstanError, formatPrice, type Pricing, type Routing } from "@capstan/protocol";
import type { Quote } from "../../jobs/order.ts";
import { capCeiling, defaultCeiling, resaleCeiling } from "./ceiling.ts";
import type { Rule } from "./policy.ts";
import { findPricing, requireCustomerPrice } from "./pricing.ts";

const MAX_PRICE_PARAM = "routing.max_price_usd";

type PriceTerms = Pick<Quote, "ceiling" | "customerPrice" | "warnings">;

interface PriceRequest {
  model: ModelSpec;
  /** The request field that named the model. */
  param: string;
  routing: Routing;
  lowestAsk: Price | undefined;
}

const readMaxPrice = ({ model, routing: { max_price_usd: usd } }: PriceRequest): Price | undefined =>
  usd === undefined ? undefined : parsePrice(usd, model.unit, MAX_PRICE_PARAM);

function marketTerms(request: PriceRequest, rules: Rule[]): PriceTerms {
  const byDefault = defaultCeiling(request.model, request.lowestAsk);
  const requested = readMaxPrice(request) ?? byDefault;
  const ceiling = capCeiling(requested, byDefault, rules);
  const capWarning = `A policy caps the price at ${formatPrice(inUsd(ceiling, request.model.unit))} a unit.`;
  return { ceiling, warnings: isWithin(requested, ceiling) ? [] : [capWarning] };
}

/**
 * The request's `max_price_usd` is compared with the customer's price and never reaches the queue, or a few dry runs
 * would find out what the providers ask.
 */
function resaleTerms(request: PriceRequest, pricing: Pricing, rules: Rule[]): PriceTerms {
  const { model, param, routing } = request;
  const customerPrice = requireCustomerPrice(pricing, model, param);
  if (!isWithin(customerPrice, readMaxPrice(request) ?? customerPrice)) {
    const price = formatPrice(inUsd(customerPrice, model.unit));
    const message = `${model.id} costs ${price} a unit, which is more than \`${MAX_PRICE_PARAM}\`.`;
    throw new CapstanError("invalid_input", message, { param: MAX_PRICE_PARAM });
  }
  const ceiling = resaleCeiling(model, pricing, rules);
  // A customer who is charged less than a provider may be paid would profit from sending its jobs to its own GPU.
  const chooser = (["providers", "deny_providers"] as const).find((field) => routing[field]?.length);
  if (chooser && !isWithin(ceiling, customerPrice)) {
    const message = `This key may not choose the providers of ${model.id}. Leave out \`routing.${chooser}\`.`;
    throw new CapstanError("forbidden", message, { param: `routing.${chooser}` });
  }
  return { ceiling, customerPrice, warnings: [] };
}

/** Decides the most that a provider may be paid for a unit, and what the job's customer is charged for one. */
export function priceTerms(request: PriceRequest, rules: Rule[]): PriceTerms {
  const pricing = findPricing(rules);
  return pricing ? resaleTerms(request, pricing, rules) : marketTerms(request, rules);
}

import { inUsd, isWithin, modelNamed } from "@capstan/catalog";
import type { Pricing } from "@capstan/protocol";
import { resaleCeiling } from "../../account/limits/ceiling.ts";
import type { Rule } from "../../account/limits/policy.ts";
import { findCustomerPrice, findPricing } from "../../account/limits/pricing.ts";
import type { Listing, Market } from "../../queue/market/market.ts";

function reprice(listing: Listing, pricing: Pricing, rules: Rule[]): Listing[] {
  const model = modelNamed(listing.offer.model);
  const ask = findCustomerPrice(pricing, model);
  if (!ask || !isWithin(listing.ask, resaleCeiling(model, pricing, rules))) return [];
  return [{ ...listing, ask, offer: { ...listing.offer, price_usd: inUsd(ask, model.unit) } }];
}

/**
 * Returns the markets as a caller may see them. A customer with prices of its own sees the offers that can take its
 * jobs, each at its own price, and not in the order of their asks.
 */
export function showMarkets(markets: Market[], rules: Rule[]): Market[] {
  const pricing = findPricing(rules);
  if (!pricing) return markets;
  const sortKey = ({ offer, agent }: Listing) => `${offer.provider}/${offer.model}/${agent}`;
  return markets.map((market) => ({
    ...market,
    listings: market.listings
      .flatMap((listing) => reprice(listing, pricing, rules))
      .sort((a, b) => sortKey(a).localeCompare(sortKey(b))),
  }));
}

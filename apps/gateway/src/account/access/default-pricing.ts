import type { Pricing } from "@capstan/protocol";
import { audit } from "../../platform/durable/audit.ts";
import { defaultPricing, normalizePricing } from "../limits/pricing.ts";
import type { Scope } from "../scope.ts";
import { authenticate } from "./authenticate.ts";
import type { KeyHash } from "./key-store.ts";

export const pricingOperations = {
  /** Sets the prices for all of the organization's customers. Jobs that have been admitted keep theirs. */
  replacePricing(scope: Scope, caller: KeyHash, given: Pricing | null): void {
    const { key } = authenticate(scope, caller);
    const { pricing } = defaultPricing.update(scope, { pricing: normalizePricing(given) });
    audit(scope, key.id, "pricing.updated", scope.organizationId, { pricing });
  },
};

import {
  costMicros,
  findAlias,
  isCommunityId,
  type JobSpec,
  modelNamed,
  noSuchModel,
  type Price,
  planFor,
} from "@capstan/catalog";
import { CapstanError, type Routing, type RoutingPreferences } from "@capstan/protocol";
import type { Order, Quote } from "../../jobs/order.ts";
import { kindModule } from "../../kinds/index.ts";
import { buildProviderFilter, checkModel, isOrganizationKey, type Rule } from "../limits/policy.ts";
import { priceTerms } from "../limits/price-terms.ts";
import { findPricing } from "../limits/pricing.ts";

const FALLBACK_AFTER_SECONDS = 30;
/** An order's size is bounded because a job is one row of at most 2 MB, and each fallback repeats the prompts. */
const MAX_ORDER_BYTES = 1_500_000;

/** A request as the Worker passes it to the `Account`, after its media has been stored and measured. */
export interface OrderRequest
  extends Pick<
    Order,
    | "model"
    | "files"
    | "inputVersion"
    | "stream"
    | "keep"
    | "startWithinMs"
    | "metadata"
    | "callback"
    | "origin"
    | "requestId"
  > {
  /** What the job is to make. Its media fields only record that the media was given. */
  subject: JobSpec;
  /** For a text request, the lowest ask for each community model that is being served. */
  lowestAsks: Map<string, Price>;
  routing: Routing;
  /** What was found while the request was translated. They apply whichever model it runs on. */
  warnings?: string[];
}

/**
 * Merges the routing preferences of the policies and the request. `rules` runs from the organization to the
 * key, a later value overrides an earlier one, and the request comes last. An empty list of fallbacks
 * overrides nothing. A customer that is charged its own prices cannot override what decides its organization's cost.
 */
export function mergePreferences({ routing }: OrderRequest, rules: Rule[]): RoutingPreferences {
  const policies = rules.map(({ policy }) => policy.routing ?? {});
  const decidingCost = findPricing(rules) ? policies.map(({ own_gpus, sort }) => ({ own_gpus, sort })) : [];
  const sources = [...policies, routing, ...decidingCost];
  const stated = sources.flatMap((source) =>
    Object.entries(source).filter(([, value]) =>
      Array.isArray(value) ? value.length > 0 : value !== undefined,
    ),
  );
  return Object.fromEntries(stated);
}

function buildQuote(id: string, param: string, request: OrderRequest, rules: Rule[]): Quote {
  const model = modelNamed(findAlias(id, { mayBeText: isCommunityId(request.model) })?.model ?? id, param);
  // Any unknown name could be a community model, but as the fallback of a built-in model it is taken for a
  // misspelling.
  if (isCommunityId(model.id) && !isCommunityId(request.model)) throw noSuchModel(id, param);
  checkModel(rules, model.id, param);
  const planned = planFor(model, request.subject, param);
  const { routing, lowestAsks } = request;
  const terms = priceTerms({ model, param, routing, lowestAsk: lowestAsks.get(model.id) }, rules);
  return {
    ...planned,
    model: model.id,
    pool: model.pool,
    unit: model.unit,
    ...terms,
    amounts: kindModule(model).amounts(planned.work),
    warnings: [...(request.warnings ?? []), ...planned.warnings, ...terms.warnings],
  };
}

/**
 * Quotes each fallback. A fallback that the request names must be usable.
 * A policy's fallbacks apply to every request, so those that do not fit this one are left out.
 */
function buildFallbackQuotes(ids: string[], request: OrderRequest, rules: Rule[]): Quote[] {
  return ids.flatMap((id, index) => {
    try {
      return [buildQuote(id, `routing.fallbacks.${index}`, request, rules)];
    } catch (error) {
      if (request.routing.fallbacks?.length || !(error instanceof CapstanError)) throw error;
      return [];
    }
  });
}

function checkSize(order: Order): Order {
  if (order.fallbacks.length === 0 || new Blob([JSON.stringify(order)]).size <= MAX_ORDER_BYTES) return order;
  const message = "These prompts are too long to keep for so many fallbacks. Shorten them, or name fewer.";
  throw new CapstanError("payload_too_large", message, { param: "routing.fallbacks" });
}

/**
 * Plans and prices a request on each model that it may run on.
 * Every policy applies, and each can only restrict the order.
 */
export function buildOrder(request: OrderRequest, rules: Rule[]): Order {
  const { model, subject, lowestAsks, routing, ...copiedFields } = request;
  const preferences = mergePreferences(request, rules);
  const first = buildQuote(model, "model", request, rules);
  const fallbacks = buildFallbackQuotes(preferences.fallbacks ?? [], request, rules).filter(
    (quote, index, all) =>
      quote.model !== first.model && all.findIndex((each) => each.model === quote.model) === index,
  );
  // A community model exists only while it is served, and a text client is waiting for the reply, so a job
  // that nobody serves is refused and not queued.
  if (isCommunityId(first.model) && ![first, ...fallbacks].some((quote) => lowestAsks.has(quote.model)))
    throw noSuchModel(model, "model", [...lowestAsks.keys()]);
  const vetting = { ...buildProviderFilter(routing, rules), ownGpus: preferences.own_gpus ?? null };
  const costs = [first, ...fallbacks].map((quote) => costMicros(quote.ceiling, quote));
  const customerCosts = [first, ...fallbacks].flatMap((quote) =>
    quote.customerPrice ? costMicros(quote.customerPrice, quote) : [],
  );
  const fallbackAfterMs = (preferences.fallback_after ?? FALLBACK_AFTER_SECONDS) * 1000;
  return checkSize({
    ...copiedFields,
    ...first,
    fallbacks,
    vetting,
    sort: preferences.sort ?? "price",
    ...(preferences.allow_cuts === false && { forbidsCuts: true }),
    holdMicros: vetting.ownGpus === "only" ? 0 : Math.max(...costs),
    ...(customerCosts.length > 0 && { customerHoldMicros: Math.max(...customerCosts) }),
    ...(first.customerPrice && isOrganizationKey(rules) && { byOrganizationKey: true }),
    fallbackAfterMs: Math.round(Math.min(fallbackAfterMs, request.startWithinMs / 2)),
  });
}

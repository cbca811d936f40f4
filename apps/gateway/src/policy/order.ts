import { costMicros, findModel, type PlanFacts, planVideo } from "@capstan/catalog";
import {
  CapstanError,
  formatUsd,
  type Routing,
  type RoutingPreferences,
  toMicros,
  toUsd,
  type VideoInput,
} from "@capstan/protocol";
import type { Order, Quote } from "../account/job.ts";
import { checkModel, priceCapMicros, type Rule, vettingOf } from "./access.ts";
import { STEPS } from "./meter.ts";

const FALLBACK_AFTER_SECONDS = 30;
/** A job is one row, which may hold 2 MB, and each fallback repeats its prompts. */
const MAX_ORDER_BYTES = 1_500_000;

/** A request as the Worker hands it over, with its media stored and measured. */
export interface OrderRequest
  extends Pick<
    Order,
    "model" | "files" | "startWithinMs" | "metadata" | "webhookUrl" | "origin" | "requestId"
  > {
  /** Its media fields say only that they were given. */
  input: VideoInput;
  facts: PlanFacts;
  routing: Routing;
}

/** `rules` run from the widest to the narrowest. An empty list of fallbacks says nothing. */
export function preferencesOf({ routing }: OrderRequest, rules: Rule[]): RoutingPreferences {
  const sources = [...rules.map(({ policy }) => policy.routing ?? {}), routing];
  const stated = sources.flatMap((source) =>
    Object.entries(source).filter(([, value]) =>
      Array.isArray(value) ? value.length > 0 : value !== undefined,
    ),
  );
  return Object.fromEntries(stated);
}

function quoteFor(id: string, param: string, request: OrderRequest, rules: Rule[]): Quote {
  const model = findModel(id, param);
  checkModel(rules, model.id, param);
  const { kind } = findModel(request.model);
  if (model.kind !== kind) {
    const message = `${model.id} makes ${model.kind}, so it cannot stand in for a model that makes ${kind}.`;
    throw new CapstanError("invalid_input", message, { param });
  }
  const planned = planVideo(model, request.input, request.facts);
  const { max_price_usd } = request.routing;
  const wantedMicros = max_price_usd === undefined ? model.listPriceMicros : toMicros(max_price_usd);
  const ceilingMicros = Math.min(wantedMicros, priceCapMicros(rules));
  const capped = `A policy caps the price at ${formatUsd(toUsd(ceilingMicros))} a unit.`;
  return {
    ...planned,
    model: model.id,
    pool: model.pool,
    unit: model.unit,
    ceilingMicros,
    amounts: { video_seconds: Math.round(planned.input.duration * STEPS.video_seconds) },
    warnings: ceilingMicros < wantedMicros ? [...planned.warnings, capped] : planned.warnings,
  };
}

/** A request's own fallbacks must all be usable. A policy's serve every request, so those that do not fit are left out. */
function fallbackQuotes(ids: string[], request: OrderRequest, rules: Rule[]): Quote[] {
  return ids.flatMap((id, index) => {
    try {
      return [quoteFor(id, `routing.fallbacks.${index}`, request, rules)];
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

/** Plans and prices a request on each model that it may run on. Every policy applies, and each can only narrow it. */
export function draftOrder(request: OrderRequest, rules: Rule[]): Order {
  const { model, input: _input, facts: _facts, routing, ...particulars } = request;
  const preferences = preferencesOf(request, rules);
  const first = quoteFor(model, "model", request, rules);
  const fallbacks = fallbackQuotes(preferences.fallbacks ?? [], request, rules).filter(
    (quote, index, all) =>
      quote.model !== first.model && all.findIndex((each) => each.model === quote.model) === index,
  );
  const vetting = { ...vettingOf(routing, rules), ownGpus: preferences.own_gpus ?? null };
  const costs = [first, ...fallbacks].map(({ ceilingMicros, quantity }) =>
    costMicros(ceilingMicros, quantity),
  );
  const fallbackAfterMs = (preferences.fallback_after ?? FALLBACK_AFTER_SECONDS) * 1000;
  return checkSize({
    ...particulars,
    ...first,
    fallbacks,
    vetting,
    sort: preferences.sort ?? "price",
    holdMicros: vetting.ownGpus === "only" ? 0 : Math.max(...costs),
    fallbackAfterMs: Math.round(Math.min(fallbackAfterMs, request.startWithinMs / 2)),
  });
}

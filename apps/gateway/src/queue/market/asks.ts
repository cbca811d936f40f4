// The asks that a community model's default price ceiling can follow.
import { isWithin, modelNamed, type Price, priceRank } from "@capstan/catalog";
import { type Standing, toMicros } from "@capstan/protocol";
import { type Candidate, isOnMarket } from "../providers/eligibility.ts";
import type { OfferTerms } from "../providers/slot.ts";

/** The most that a buyer who names no ceiling can pay for a million tokens, whatever its providers ask. */
export const MAX_DEFAULT_MICROS = toMicros(50);

/** An ask, with what decides whether a job may use its offer. */
export interface AskOption
  extends Pick<OfferTerms, "ask" | "modes" | "checkable">,
    Pick<Candidate, "isBenchedForBuyer"> {
  provider: string;
  standing: Standing;
}

const isSamePrice = (a: Price, b: Price): boolean => a.unit === b.unit && a.input === b.input;

/**
 * Returns the asks for each model that is on the market or on the buyer's own agents.
 * A model has only its cheapest if all its asks would give the same ceiling, which is never under the list price.
 */
export function listAskOptions(buyer: string, candidates: Candidate[]): Map<string, AskOption[]> {
  const byModel = new Map<string, AskOption[]>();
  for (const { slot, busy, restriction, isBenchedForBuyer } of candidates) {
    if (slot.provider !== buyer && !isOnMarket({ slot, busy, restriction, isBenchedForBuyer: false }))
      continue;
    for (const { model, ask, modes, checkable } of slot.offers) {
      const options = byModel.get(model) ?? [];
      options.push({
        provider: slot.provider,
        standing: slot.permit.standing,
        ask,
        modes,
        checkable,
        isBenchedForBuyer,
      });
      byModel.set(model, options);
    }
  }
  return new Map([...byModel].map(([model, options]) => [model, narrow(model, options)]));
}

function narrow(model: string, options: AskOption[]): AskOption[] {
  const cheapest = options.reduce((best, each) => (priceRank(each.ask) < priceRank(best.ask) ? each : best));
  if (options.every(({ ask }) => isSamePrice(ask, cheapest.ask))) return [cheapest];
  const { listPrice } = modelNamed(model);
  if (options.every(({ ask }) => isWithin(ask, listPrice))) return [cheapest];
  // An agent's slots repeat its offers, and each repeat would be sent to the Worker.
  const distinct = new Map(options.map((option) => [JSON.stringify(option), option]));
  return [...distinct.values()];
}

/**
 * Returns each model's lowest ask for a job with this `inputShare`, among the options that pass `mayUse`.
 * If none does, it is the lowest of all, so that the job is told why nobody can take it, and not that the model
 * does not exist.
 */
export function findLowestAsks(
  byModel: Map<string, AskOption[]>,
  mayUse: (option: AskOption) => boolean = () => true,
  inputShare?: number,
): Map<string, Price> {
  const asks = new Map<string, Price>();
  for (const [model, options] of byModel) {
    const ranked = options.toSorted((a, b) => priceRank(a.ask, inputShare) - priceRank(b.ask, inputShare));
    const usable = ranked.filter(mayUse);
    // An ask that no default ceiling reaches must not keep the ceiling under the next one, however little it would cost.
    const isReachable = ({ ask }: AskOption) => Math.max(ask.unit, ask.input) <= MAX_DEFAULT_MICROS;
    const lowest = usable.find(isReachable) ?? usable[0] ?? ranked[0];
    if (lowest) asks.set(model, lowest.ask);
  }
  return asks;
}

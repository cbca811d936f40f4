import { toMicros } from "@capstan/protocol";

/** A price in micro-dollars. */
export interface Price {
  /** The price of one unit of output. For a text model, a unit is a million tokens. */
  unit: number;
  /** The price of a million input tokens. It is 0 for every model but a text model. */
  input: number;
}

/**
 * The amounts that a job is charged for, to six decimals. `quantity` is in the model's unit. `inputQuantity` is
 * millions of input tokens for a text job, and 0 for any other.
 */
export interface Quantities {
  quantity: number;
  inputQuantity: number;
}

export const FREE: Price = { unit: 0, input: 0 };

export const perUnit = (usd: number): Price => ({ unit: toMicros(usd), input: 0 });

/** Computes a job's cost. This is the only place where it is rounded; the sum is exact, and halves round up. */
export function costMicros(price: Price, { quantity, inputQuantity }: Quantities): number {
  const times = (micros: number, factor: number) => BigInt(micros) * BigInt(toMicros(factor));
  return Number((times(price.unit, quantity) + times(price.input, inputQuantity) + 500_000n) / 1_000_000n);
}

/** Returns the share of a job's quantities that is input. It is 1 for an embedding, and 0 for all but text. */
export const inputShare = ({ quantity, inputQuantity }: Quantities): number =>
  inputQuantity && inputQuantity / (quantity + inputQuantity);

/**
 * Reduces a price to one number, which sorts prices by what they cost a job with this `inputShare`.
 * Where there is no job, input and output count alike.
 */
export const priceRank = (price: Price, share = 0.5): number =>
  price.unit * (1 - share) + price.input * share;

export const isWithin = (price: Price, ceiling: Price): boolean =>
  price.unit <= ceiling.unit && price.input <= ceiling.input;

import type { UnitPrice } from "./amounts.ts";

const MICROS_PER_USD = 1_000_000;

export const toMicros = (usd: number): number => Math.round(usd * MICROS_PER_USD);

export const toUsd = (micros: number): number => micros / MICROS_PER_USD;

export const sumUsd = (amounts: number[]): number =>
  toUsd(amounts.reduce((sum, usd) => sum + toMicros(usd), 0));

/** `$0.10`, `$0.004321`: whole cents at least, and every digit that is not zero. */
export function formatUsd(usd: number): string {
  return `${usd < 0 ? "-" : ""}$${Math.abs(usd)
    .toFixed(6)
    .replace(/0{1,4}$/, "")}`;
}

export const formatMicros = (micros: number): string => formatUsd(toUsd(micros));

/** `amount` times a factor that has at most six decimals, exactly, with halves rounded up. */
export function scaleMicros(amountMicros: number, factor: number): number {
  const million = BigInt(MICROS_PER_USD);
  return Number((BigInt(amountMicros) * BigInt(toMicros(factor)) + million / 2n) / million);
}

export const hasMicroPrecision = (amount: number): boolean => toUsd(toMicros(amount)) === amount;

/** `$0.02`, or `$0.10 in, $0.40 out`. */
export const formatPrice = (price: UnitPrice): string =>
  typeof price === "number"
    ? formatUsd(price)
    : `${formatUsd(price.input)} in, ${formatUsd(price.output)} out`;

// How much an organization may pay in.

import { CapstanError, formatMicros, LIMITS, toMicros } from "@capstan/protocol";
import { jsonColumn } from "../../platform/durable/columns.ts";
import { queryRows } from "../../platform/durable/table.ts";
import { DAY_MS } from "../../platform/time.ts";
import type { Scope } from "../scope.ts";
import { CHECKOUT_MS, type TopUpRecord } from "./top-ups.ts";

const MAX_COUNTED_TOP_UPS = 2000;
/** The condition repeats the text of a partial index, because SQLite uses one only on an exact match. */
const COUNTED_TOP_UPS = `SELECT item FROM top_ups WHERE item ->> 'status' IN ('open', 'processing', 'succeeded')
  ORDER BY seq LIMIT ?`;

export const minimumTopUpMicros = ({ settings }: Scope): number =>
  settings.stripe?.topUpMinimumMicros ?? toMicros(LIMITS.minTopUpUsd);

/**
 * Returns how much more a new buyer may pay in, or undefined if no limit applies. A checkout that can still be paid
 * counts, and so does a payment that was given back.
 */
export function findNewBuyerRoomMicros({ db, nowMs, settings }: Scope): number | undefined {
  const limitMicros = settings.stripe?.newBuyerLimitMicros;
  if (limitMicros === undefined) return undefined;
  const read = (count: number) =>
    queryRows(db, { item: jsonColumn<TopUpRecord>() }, COUNTED_TOP_UPS, count).map(({ item }) => item);
  const hasStood = ({ status, returnedMicros, createdMs }: TopUpRecord) =>
    status === "succeeded" && returnedMicros === 0 && createdMs <= nowMs - LIMITS.newBuyerDays * DAY_MS;
  // For most buyers the first payment decides it.
  if (read(1).some(hasStood)) return undefined;
  const counted = read(MAX_COUNTED_TOP_UPS);
  if (counted.some(hasStood)) return undefined;
  if (counted.length === MAX_COUNTED_TOP_UPS) return 0;
  const usedMicros = counted
    .filter(
      ({ status, createdMs, terms }) =>
        status !== "open" || (terms?.expiresMs ?? createdMs + CHECKOUT_MS) > nowMs,
    )
    .reduce((total, { amountMicros }) => total + amountMicros, 0);
  return Math.max(0, limitMicros - usedMicros);
}

export const maximumTopUpMicros = (scope: Scope): number =>
  Math.min(toMicros(LIMITS.maxTopUpUsd), findNewBuyerRoomMicros(scope) ?? Infinity);

export function checkMinimum(scope: Scope, amountMicros: number, param: string): void {
  const minimumMicros = minimumTopUpMicros(scope);
  if (amountMicros < minimumMicros)
    throw new CapstanError("invalid_input", `A top-up is at least ${formatMicros(minimumMicros)}.`, {
      param,
    });
}

export function checkNewBuyerRoom(scope: Scope, amountMicros: number): void {
  const roomMicros = findNewBuyerRoomMicros(scope);
  if (roomMicros === undefined || amountMicros <= roomMicros) return;
  const message =
    `A new buyer may pay in ${formatMicros(scope.settings.stripe?.newBuyerLimitMicros ?? 0)} until its first payment is ` +
    `${LIMITS.newBuyerDays} days old, and ${formatMicros(roomMicros)} of that is left. An unpaid top-up counts for an hour. ` +
    "For more, ask the operator for credit.";
  throw new CapstanError("forbidden", message, { param: "amount_usd" });
}

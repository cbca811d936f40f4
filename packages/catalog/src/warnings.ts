import type { Range } from "./spec.ts";

/** Moves values to what a model can do, and notes each move for the buyer. */
export class Warnings {
  readonly all: string[] = [];

  add(warning: string): void {
    this.all.push(warning);
  }

  settle<Value>(field: string, wanted: Value, used: Value): Value {
    if (wanted !== used) this.add(`${field} ${wanted} is not possible here; ${used} is used.`);
    return used;
  }

  within(field: string, wanted: number | undefined, range: Range, round = (value: number) => value): number {
    const nearest = Math.min(range.max, Math.max(range.min, round(wanted ?? range.default)));
    return wanted === undefined ? nearest : this.settle(field, wanted, nearest);
  }
}

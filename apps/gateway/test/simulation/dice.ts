import { createHash } from "node:crypto";

/** Every choice of one run comes from here, so its seed replays it exactly. */
export class Dice {
  #state: number;

  constructor(seed: number) {
    this.#state = createHash("sha256").update(String(seed)).digest().readUInt32BE() || 1;
  }

  /** From 0 up to 1, by Marsaglia's xorshift. */
  share() {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return (this.#state >>> 0) / 2 ** 32;
  }

  chance(probability: number) {
    return this.share() < probability;
  }

  between(least: number, most: number) {
    return least + Math.floor(this.share() * (most - least + 1));
  }

  pick<Item>(items: readonly Item[]) {
    return items[this.between(0, items.length - 1)];
  }

  id(prefix: string) {
    return `${prefix}_${Array.from({ length: 20 }, () => this.between(0, 9)).join("")}`;
  }
}

import type { FakeClock } from "../clock.ts";
import type { Dice } from "./dice.ts";
import type { Host } from "./host.ts";

const ALWAYS = () => true;

/** Carries calls between objects, and loses, repeats, delays and so reorders them. */
export class Network {
  /** How often each fault strikes a call. It differs from seed to seed, so that rare mixes occur. */
  readonly rates: Record<"lose" | "mute" | "repeat" | "delay" | "reset" | "late", number>;
  readonly struck: Record<string, number> = {};
  isFaulty = true;
  readonly #clock: FakeClock;
  readonly #dice: Dice;

  constructor(clock: FakeClock, dice: Dice) {
    this.#clock = clock;
    this.#dice = dice;
    const rate = () => dice.pick([0, 0.005, 0.03, 0.1]);
    this.rates = { lose: rate(), mute: rate(), repeat: rate(), delay: rate(), reset: rate(), late: rate() };
  }

  sleep(delayMs: number) {
    return new Promise((resolve) => this.#clock.after(delayMs, resolve));
  }

  strikes(fault: keyof Network["rates"]) {
    const strikes = this.isFaulty && this.#dice.chance(this.rates[fault]);
    if (strikes) this.struck[fault] = (this.struck[fault] ?? 0) + 1;
    return strikes;
  }

  /** A caller that has been reset sends nothing more, and never hears an answer. */
  call(to: Host | null, work: (core) => unknown, isAlive = ALWAYS) {
    return new Promise((resolve, reject) => {
      if (!isAlive()) return;
      const reply = (settle, value) =>
        this.#clock.after(this.#latencyMs(), () => {
          if (!isAlive()) return;
          if (this.strikes("mute")) reject(new Error("The reply was lost."));
          else settle(value);
          this.#maybeReset(isAlive.host);
        });
      if (this.strikes("repeat"))
        this.#clock.after(this.#dice.between(1, 60_000), () => this.#run(to, work).catch(() => {}));
      if (this.strikes("lose")) return reply(reject, new Error("The request was lost."));
      this.#clock.after(this.#latencyMs(), () =>
        this.#run(to, work).then(
          (value) => reply(resolve, value),
          (error) => reply(reject, error),
        ),
      );
    });
  }

  async #run(to: Host | null, work) {
    if (!to) return work();
    const { core, lost } = to.instance;
    const answer = (async () => work(core))();
    this.#maybeReset(to);
    return structuredClone(await Promise.race([answer, lost]));
  }

  /** After a few turns of the microtask queue, which is between any two of its awaits. */
  async #maybeReset(host: Host | undefined) {
    if (!host || !this.strikes("reset")) return;
    for (let turns = this.#dice.between(0, 8); turns >= 0; turns--) await undefined;
    host.reset();
  }

  #latencyMs() {
    return this.strikes("delay") ? this.#dice.between(100, 30_000) : this.#dice.between(0, 20);
  }
}

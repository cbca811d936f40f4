import { note } from "../output.ts";
import { Board } from "./board.ts";
import type { SlotEvent } from "./events.ts";
import { JsonLog } from "./json-log.ts";
import { LiveView } from "./live-view.ts";

/** Tells the owner what happens: by a live view in a terminal, and otherwise by JSON lines. */
export class Reporter implements Disposable {
  readonly board = new Board();
  readonly #view: LiveView | undefined;
  readonly #logs = new Map<string, JsonLog>();

  constructor(wantsJson: boolean) {
    const isLive = !wantsJson && process.stdout.isTTY && process.env.TERM !== "dumb";
    this.#view = isLive ? new LiveView(this.board) : undefined;
  }

  report(name: string, event: SlotEvent): void {
    this.board.record(name, event);
    if (this.#view) {
      this.#view.write(name, event);
    } else {
      const log = this.#logs.get(name) ?? new JsonLog(name);
      this.#logs.set(name, log);
      log.write(event);
    }
  }

  /** A remark for a person, on stderr. */
  say(message: string): void {
    if (this.#view) this.#view.above(() => note(message));
    else note(message);
  }

  [Symbol.dispose](): void {
    this.#view?.[Symbol.dispose]();
  }
}

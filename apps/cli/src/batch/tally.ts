import { createLogUpdate } from "log-update";
import { bar, isLive, note } from "../output.ts";
import type { Problem } from "./row.ts";

const BAR_CELLS = 30;
const MAX_LINES_NAMED = 8;
const MAX_MESSAGES = 50;

/** Says each message once, with the lines that it is about. */
export function noteByLine(label: string, problems: Problem[]): void {
  const groups = [
    ...Map.groupBy(
      problems.toSorted((a, b) => a.line - b.line),
      ({ message }) => message,
    ),
  ];
  for (const [message, own] of groups.slice(0, MAX_MESSAGES)) {
    const lines = [...new Set(own.map(({ line }) => line))];
    const more = lines.length > MAX_LINES_NAMED ? ` and ${lines.length - MAX_LINES_NAMED} more` : "";
    note(
      `${label}: line${lines.length > 1 ? "s" : ""} ${lines.slice(0, MAX_LINES_NAMED).join(", ")}${more}: ${message}`,
    );
  }
  if (groups.length > MAX_MESSAGES)
    note(`${label}: and ${groups.length - MAX_MESSAGES} more. --json lists them all.`);
}

/** A batch's progress on stderr: a redrawn bar in a terminal, and a line for each job elsewhere. */
export class Tally implements Disposable {
  readonly #screen = isLive() ? createLogUpdate(process.stderr, { showCursor: true }) : undefined;
  readonly #startedMs = performance.now();
  readonly #total: number;
  #ended = 0;
  #failed = 0;
  #lastPause: string | undefined;

  constructor(total: number) {
    this.#total = total;
    this.#draw();
  }

  end(line: number, error: string | undefined): void {
    this.#ended++;
    if (error) this.#failed++;
    if (error || !this.#screen)
      this.#say(`[${this.#ended}/${this.#total}] line ${line} ${error ? `failed: ${error}` : "is done"}`);
    this.#draw();
  }

  pause(reason: string, seconds: number): void {
    const kind = reason.replace(/\d+/g, "");
    if (kind !== this.#lastPause)
      this.#say(`Waiting ${Math.ceil(seconds)} s, and as often as needed: ${reason}`);
    this.#lastPause = kind;
    this.#draw();
  }

  [Symbol.dispose](): void {
    this.#screen?.clear();
  }

  #say(text: string): void {
    this.#screen?.clear();
    note(text);
  }

  #draw(): void {
    const leftSeconds =
      ((performance.now() - this.#startedMs) / 1000 / this.#ended) * (this.#total - this.#ended);
    const left = leftSeconds < 90 ? `${Math.ceil(leftSeconds)} s` : `${Math.ceil(leftSeconds / 60)} min`;
    const facts = [
      `${this.#ended} of ${this.#total}`,
      this.#failed > 0 && `${this.#failed} failed`,
      this.#ended > 0 && `about ${left} left`,
    ];
    this.#screen?.(
      `${bar(this.#ended / Math.max(1, this.#total), BAR_CELLS)} ${facts.filter(Boolean).join(", ")}`,
    );
  }
}

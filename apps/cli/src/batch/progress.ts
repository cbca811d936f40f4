import { drawBar, printNote, type RedrawArea } from "../terminal/print.ts";
import type { Problem } from "./read/row.ts";

const BAR_CELLS = 30;
const MAX_LINES_NAMED = 8;
const MAX_MESSAGES = 50;

/** Prints each distinct message once, with the lines that it applies to. Line 0 stands for the whole source. */
export function printProblems(label: string, problems: Problem[]): void {
  const groups = [
    ...Map.groupBy(
      problems.toSorted((a, b) => a.line - b.line),
      ({ message }) => message,
    ),
  ];
  for (const [message, own] of groups.slice(0, MAX_MESSAGES)) {
    const lines = [...new Set(own.map(({ line }) => line))];
    const more = lines.length > MAX_LINES_NAMED ? ` and ${lines.length - MAX_LINES_NAMED} more` : "";
    const where = `line${lines.length > 1 ? "s" : ""} ${lines.slice(0, MAX_LINES_NAMED).join(", ")}${more}: `;
    printNote(`${label}: ${lines[0] === 0 ? "" : where}${message}`);
  }
  if (groups.length > MAX_MESSAGES)
    printNote(`${label}: and ${groups.length - MAX_MESSAGES} more. --json lists them all.`);
}

/**
 * Shows a batch's progress on stderr: as a redrawn bar if there is a `screen`, and otherwise as a line for
 * each job.
 */
export class BatchProgress implements Disposable {
  readonly #screen: RedrawArea | undefined;
  readonly #startedMs = performance.now();
  readonly #total: number;
  #ended = 0;
  #failed = 0;
  #lastPause: string | undefined;

  constructor(total: number, screen: RedrawArea | undefined) {
    this.#screen = screen;
    this.#total = total;
    this.#draw();
  }

  end(line: number, error: string | undefined): void {
    this.#ended++;
    if (error) this.#failed++;
    if (error || !this.#screen)
      this.#print(`[${this.#ended}/${this.#total}] line ${line} ${error ? `failed: ${error}` : "is done"}`);
    this.#draw();
  }

  pause(reason: string, seconds: number): void {
    const pattern = reason.replace(/\d+/g, "");
    if (pattern !== this.#lastPause)
      this.#print(`Waiting ${Math.ceil(seconds)} s, and as often as needed: ${reason}`);
    this.#lastPause = pattern;
    this.#draw();
  }

  [Symbol.dispose](): void {
    this.#screen?.clear();
  }

  #print(text: string): void {
    this.#screen?.clear();
    printNote(text);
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
      `${drawBar(this.#ended / Math.max(1, this.#total), BAR_CELLS)} ${facts.filter(Boolean).join(", ")}`,
    );
  }
}

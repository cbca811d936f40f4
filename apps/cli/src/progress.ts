import type { Generation } from "@capstan/protocol";
import { bar, isLive, note, printable } from "./output.ts";

const BAR_CELLS = 24;
const CLEAR_LINE = "\r\u001b[2K";

function describe({ queue, progress }: Generation, withBar: boolean): string | undefined {
  if (progress) {
    const drawn = `${bar(progress.fraction, BAR_CELLS)} ${Math.round(progress.fraction * 100)}%`;
    return withBar ? `${drawn} ${progress.stage}` : `Running: ${progress.stage}`;
  }
  if (!queue) return undefined;
  return `Queued at position ${queue.position}. ${queue.reason ?? `Ready in about ${queue.eta_seconds} s.`}`;
}

/** Shows a job's state on stderr: one redrawn line in a terminal, and a line for each change elsewhere. */
export class ProgressLine {
  readonly #redraws = isLive();
  #shown: string | undefined;

  update(generation: Generation): void {
    const line = describe(generation, this.#redraws);
    if (line === undefined || line === this.#shown) return;
    this.#shown = line;
    // A reason is too long to redraw, and worth keeping on the screen.
    if (this.#redraws && !generation.queue?.reason) {
      process.stderr.write(CLEAR_LINE + printable(line).slice(0, (process.stderr.columns || 80) - 1));
    } else {
      this.clear();
      note(line);
    }
  }

  clear(): void {
    if (this.#redraws) process.stderr.write(CLEAR_LINE);
  }
}

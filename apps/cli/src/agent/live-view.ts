import { styleText } from "node:util";
import { formatMicros } from "@capstan/protocol";
import { createLogUpdate } from "log-update";
import { bar, printable } from "../output.ts";
import type { Board, SlotStatus } from "./board.ts";
import { describeEvent, type SlotEvent } from "./events.ts";

const REDRAW_MS = 200;
const BAR_CELLS = 20;
const COLOURS = { starting: "cyan", idle: "green", offline: "yellow", stopped: "red" } as const;

function rowsOf({ state, reason, jobs }: SlotStatus): string[] {
  if (jobs.length === 0) return [`${styleText(COLOURS[state], state.padEnd(8))}  ${printable(reason)}`];
  return jobs.map(({ id, fraction, stage }) => {
    const percent = `${Math.round(fraction * 100)}%`.padStart(4);
    return `${styleText("cyan", bar(fraction, BAR_CELLS))} ${percent}  ${printable(stage)}  ${styleText("dim", printable(id))}`;
  });
}

export function drawBoard(board: Board, elapsedMs: number): string {
  const slots = board.slots();
  const width = Math.max(...slots.map(({ name }) => name.length));
  const rows = slots.flatMap((slot) =>
    rowsOf(slot).map((row, index) => `${styleText("bold", (index ? "" : slot.name).padEnd(width))}  ${row}`),
  );
  const { completed, failed, earnedMicros } = board.totals;
  const minutes = Math.floor(elapsedMs / 60_000);
  const elapsed = minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  const earned = styleText("bold", formatMicros(earnedMicros));
  return ["", ...rows, "", `Earned ${earned} in ${elapsed}: ${completed} completed, ${failed} failed`].join(
    "\n",
  );
}

/** A panel that is redrawn at the foot of a terminal, under a history that scrolls. */
export class LiveView implements Disposable {
  readonly #board: Board;
  readonly #screen = createLogUpdate(process.stdout);
  readonly #startedMs = performance.now();
  readonly #timer = setInterval(() => this.#draw(), REDRAW_MS);

  constructor(board: Board) {
    this.#board = board;
  }

  write(name: string, event: SlotEvent): void {
    // The panel shows these for as long as they last.
    if (event.type === "started" || event.type === "retrying") return;
    const line = describeEvent(event);
    if (line === undefined) return;
    const time = new Date().toTimeString().slice(0, 8);
    this.above(() => console.log(`${styleText("dim", `${time} ${name}`)}  ${printable(line)}`));
  }

  /** Whatever else prints must do so through this, or the next redraw would erase the wrong lines. */
  above(print: () => void): void {
    this.#screen.clear();
    print();
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
    this.#draw();
    this.#screen.done();
  }

  #draw(): void {
    if (this.#board.slots().length > 0)
      this.#screen(drawBoard(this.#board, performance.now() - this.#startedMs));
  }
}

import { readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import type { Board, SlotStatus } from "./board.ts";

const WRITE_INTERVAL_MS = 1000;
const STALE_MS = 60_000;
const HEALTHY = "healthy";

export interface Health {
  healthy: boolean;
  message: string;
}

/** One slot that works or is ready to is enough, since restarting the agent for another's sake would cost its job. */
export function healthOf(slots: SlotStatus[]): Health {
  return {
    healthy: slots.some(({ state, jobs }) => jobs.length > 0 || state === "idle" || state === "starting"),
    message: slots
      .map(
        ({ name, state, reason, jobs }) => `${name}: ${jobs.length > 0 ? "working." : `${state}. ${reason}`}`,
      )
      .join(" "),
  };
}

/** Keeps the agent's health in a file, whose age shows whether the process is still alive. It needs no port. */
export function publishHealth(path: string, board: Board): Disposable {
  const write = () => {
    const { healthy, message } = healthOf(board.slots());
    writeFileSync(`${path}.part`, `${healthy ? HEALTHY : "unhealthy"}\n${message}`);
    renameSync(`${path}.part`, path);
  };
  try {
    write();
  } catch (error) {
    throw new Error(`Cannot write the health file ${path} (${Object(error).code}).`);
  }
  const timer = setInterval(() => {
    try {
      write();
    } catch {
      // The file goes stale, which is the right report for a full disk.
    }
  }, WRITE_INTERVAL_MS);
  return {
    [Symbol.dispose]() {
      clearInterval(timer);
      rmSync(path, { force: true });
    },
  };
}

export function readHealth(path: string): Health {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) return { healthy: false, message: `No agent is writing ${path}.` };
  const ageMs = Date.now() - stats.mtimeMs;
  if (ageMs > STALE_MS)
    return { healthy: false, message: `The agent has been silent for ${Math.round(ageMs / 1000)} s.` };
  const [verdict, ...lines] = readFileSync(path, "utf8").split("\n");
  return { healthy: verdict === HEALTHY, message: lines.join("\n") };
}

import type { Config } from "../config/file.ts";
import { messageOf } from "../events.ts";
import type { Finding } from "./finding.ts";
import { checkGateway, checkKey } from "./gateway.ts";
import { checkFfmpeg, checkGpu } from "./machine.ts";
import { checkRuntime, type RuntimeCheck } from "./runtime.ts";

/** The runtimes that the agent itself starts, on this machine's GPU. */
const LOCAL_TYPES = ["ltx", "command"];

export interface Examination extends RuntimeCheck {
  keyFor(url: string): string | undefined;
  configure(): Promise<Config>;
  /** The gateway's address, given the configuration if it could be read. */
  urlOf(config: Config | undefined): string;
}

/** Checks all that an agent needs, going on past each failure. It takes no job and makes no offer. */
export async function* examine(examination: Examination): AsyncGenerator<Finding> {
  let config: Config | undefined;
  try {
    config = await examination.configure();
  } catch (error) {
    const fix = "docs/agent-configuration.md lists every flag, variable and key.";
    yield { check: "configuration", status: "failed", message: messageOf(error), fix };
  }
  const slots = config?.slots ?? [];

  const url = examination.urlOf(config);
  const gateway = await checkGateway(url);
  yield gateway;
  yield await checkKey(url, examination.keyFor(url), gateway.status === "ok");
  yield await checkGpu(!config || slots.some(({ type }) => LOCAL_TYPES.includes(type)));
  const ffmpeg = await checkFfmpeg();
  yield ffmpeg;
  if (ffmpeg.status === "failed") return;

  for (const slot of slots) {
    try {
      yield* checkRuntime(slot, examination);
    } finally {
      await slot.runtime.close?.();
    }
  }
}

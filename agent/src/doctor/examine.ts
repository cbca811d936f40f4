import type { ModelSpec } from "@capstan/catalog";
import type { Config } from "../config/file.ts";
import { messageOf } from "../events.ts";
import type { Finding } from "./finding.ts";
import { checkAccess, type Network } from "./gateway.ts";
import { checkGpu, type GpuUse } from "./gpu.ts";
import { checkDisk, checkFfmpeg } from "./machine.ts";
import { checkRuntime, type RuntimeCheck } from "./runtime.ts";
import { checkUpload } from "./upload.ts";

export interface Examination extends Omit<RuntimeCheck, "feePercent">, Network {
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

  const access = yield* checkAccess(examination.urlOf(config), examination);
  const machine = [await checkFfmpeg(), await checkDisk()];
  yield* machine;
  const canRender = machine.every(({ status }) => status !== "failed");

  const uses: GpuUse[] = [];
  const kinds: ModelSpec["kind"][] = [];
  for (const slot of config?.slots ?? []) {
    try {
      const options = { ...examination, feePercent: access?.terms?.fee_percent };
      const outcome = canRender ? yield* checkRuntime(slot, options) : {};
      uses.push({ type: slot.type, ...outcome });
      kinds.push(...(outcome.kinds ?? []));
    } finally {
      await slot.runtime.close?.();
    }
  }

  // These two depend on what the runtimes turned out to be.
  yield await checkGpu(config && uses);
  if (access) yield await checkUpload(access, kinds, examination);
}

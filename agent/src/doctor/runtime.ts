import { access, constants, mkdir } from "node:fs/promises";
import { resolve } from "node:path";
import { inUsd, modelNamed } from "@capstan/catalog";
import { formatPrice, type Offer } from "@capstan/protocol";
import type { Slot } from "../config/slot.ts";
import { messageOf } from "../events.ts";
import { RuntimeDownError } from "../failure.ts";
import { hasCurrentFfmpeg } from "../ffmpeg.ts";
import { narrowed, offersOf } from "../offers.ts";
import type { Capability, Description } from "../runtime.ts";
import type { Finding } from "./finding.ts";
import { canTest, makeSample } from "./sample.ts";

export interface RuntimeCheck {
  /** Where test clips are saved. */
  outputFolder: string;
  signal: AbortSignal;
  /** Told what is under way, since loading and rendering can take minutes. */
  onActivity(activity: string): void;
}

const manualOf = ({ type }: Slot): string => (type === "test" ? "docs/agent.md" : `docs/runtimes/${type}.md`);

function describeOffer({ model, modes = [], price_usd }: Offer): string {
  const { listPrice, unit } = modelNamed(model);
  return `${model} at ${formatPrice(price_usd ?? inUsd(listPrice, unit))} (${modes.join(", ")})`;
}

async function checkClip(slot: Slot, capabilities: Capability[], options: RuntimeCheck): Promise<Finding> {
  const { outputFolder, signal, onActivity } = options;
  const about = { check: "clip", runtime: slot.name } as const;
  const testable = capabilities.filter(canTest);
  const capability = testable.find(({ warm }) => warm) ?? testable[0];
  if (!capability) {
    const message = "Not rendered: this runtime starts from neither a prompt nor an image.";
    return { ...about, status: "warning", message, fix: "Send it a job of your own, and watch the result." };
  }
  try {
    await mkdir(outputFolder, { recursive: true });
    await access(outputFolder, constants.W_OK);
  } catch {
    const fix = "Name a folder that you can write to with --output.";
    return { ...about, status: "failed", message: `Cannot save into ${outputFolder}.`, fix };
  }

  const stem = resolve(outputFolder, `capstan-doctor-${slot.name.replace(/[^\p{L}\p{N}]+/gu, "-")}`);
  const startedMs = performance.now();
  const activity = `Rendering a test clip with ${capability.model}`;
  onActivity(activity);
  try {
    const path = await makeSample(slot, capability, stem, {
      signal,
      onProgress: ({ fraction, stage }) => onActivity(`${activity}: ${Math.round(fraction * 100)}% ${stage}`),
    });
    const seconds = ((performance.now() - startedMs) / 1000).toFixed(1);
    const message = `Rendered in ${seconds} s. Look at ${path}: only you can tell a good result from noise.`;
    return { ...about, status: "ok", message, path };
  } catch (error) {
    signal.throwIfAborted();
    const message = messageOf(error);
    const fix = /ran out of memory/.test(message)
      ? "Close other programs that use the GPU, offload or quantize more, or serve a smaller model."
      : `Look for the cause in the runtime's own log, and check its options against ${manualOf(slot)}.`;
    return { ...about, status: "failed", message, fix };
  }
}

/** Asks a runtime what it serves, and has it render a clip. */
export async function* checkRuntime(slot: Slot, options: RuntimeCheck): AsyncGenerator<Finding> {
  const about = { check: "runtime", runtime: slot.name } as const;
  let description: Description;
  options.onActivity(`Starting ${slot.name}`);
  try {
    description = await slot.runtime.describe(options.signal);
  } catch (error) {
    options.signal.throwIfAborted();
    const fix =
      error instanceof RuntimeDownError
        ? "Start it or let it finish its work, and check its address (--runtime-url, or `url` in the file)."
        : `Put that right, as ${manualOf(slot)} describes, and run this again.`;
    return yield { ...about, status: "failed", message: messageOf(error), fix };
  }

  const capabilities = narrowed(description.capabilities, slot.terms);
  const offers = offersOf(capabilities, slot.terms, await hasCurrentFfmpeg());
  if (offers.length === 0) {
    const has = description.capabilities.map(({ model }) => model).join(", ") || "no model of the catalog";
    const fix = "Install a model in it, and check that --model or `models` names one that it has.";
    return yield { ...about, status: "failed", message: `It has ${has}, and can offer nothing.`, fix };
  }
  const where = description.gpu ? ` on ${description.gpu}` : "";
  yield { ...about, status: "ok", message: `Offers ${offers.map(describeOffer).join("; ")}${where}.` };
  yield await checkClip(slot, capabilities, options);
}

import type { AgentEvent } from "@capstan/agent";
import { findModel, TEST_VIDEO_MODEL } from "@capstan/catalog";
import { Command, Option } from "commander";
import { describeEvent } from "../agent-log.ts";
import { EXIT } from "../exit.ts";
import { clientFor, parseNumber, urlOption } from "../options.ts";
import { note, printJson } from "../output.ts";
import { onStopSignal } from "../signals.ts";

interface Flags {
  model: string;
  checkpoint?: string;
  url: string;
  price?: number;
  id?: string;
  json?: boolean;
}

async function work(flags: Flags, command: Command): Promise<void> {
  const client = clientFor(command, flags.url, "CAPSTAN_PROVIDER_KEY");
  const { Agent, TestVideoRuntime } = await import("@capstan/agent");
  const isTest = findModel(flags.model).id === TEST_VIDEO_MODEL;
  if (isTest && flags.checkpoint !== undefined)
    command.error("error: --checkpoint needs --model, to say which LTX it is.");
  if (!isTest) command.error(`error: This agent serves only ${TEST_VIDEO_MODEL}.`);

  const report = (event: AgentEvent) => {
    const line = describeEvent(event);
    if (line && flags.json) printJson({ time: new Date().toISOString(), ...event });
    else if (line) note(line);
  };
  const runtime = new TestVideoRuntime();
  const agent = new Agent({ client, runtime, id: flags.id, priceUsd: flags.price, report });

  onStopSignal((count) => {
    if (count === 1) {
      note("Stopping after the current job. Press Ctrl-C again to hand it back instead.");
      agent.drain();
    } else if (count === 2) {
      agent.release();
    } else {
      process.exit(EXIT.interrupted);
    }
  });
  await agent.run();
}

export const agentCommand = new Command("agent")
  .description("Sell this machine's time: pull jobs, render them and get paid. Reads CAPSTAN_PROVIDER_KEY.")
  .addOption(new Option("--model <id>", "the model to serve").env("CAPSTAN_MODEL").default(TEST_VIDEO_MODEL))
  .option("--price <usd>", "your ask per unit (default: the list price)", parseNumber)
  .option("--id <name>", "this agent's name, unique among yours")
  .addOption(urlOption())
  .option("--json", "print events as JSON lines on stdout")
  .optionsGroup("LTX options:")
  .option("--checkpoint <id-or-folder>", "weights in the diffusers layout (default: the model's own)")
  .option("--transformer-subfolder <name>", "the checkpoint's folder with the transformer to use")
  .option("--upsampler <id-or-folder>", "the latent upsampler, if a distilled checkpoint has none")
  .option("--device <name>", "such as cuda:1 (default: the first GPU, or else the CPU)")
  .addOption(new Option("--python <path>", "the Python that has the worker's packages").env("CAPSTAN_PYTHON"))
  .addHelpText(
    "after",
    `
Examples:
  capstan agent
  capstan agent --model lightricks/ltx-2.3-distilled --price 0.015`,
  )
  .action(work);

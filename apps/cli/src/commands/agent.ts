import type { Agent, Config } from "@capstan/agent";
import { type Capstan, CapstanError, isTransient } from "@capstan/sdk";
import { Command } from "commander";
import { type AgentFlags, addAgentOptions, configOf, gatewayUrlOf } from "../agent/flags.ts";
import { publishHealth } from "../agent/health.ts";
import { Reporter } from "../agent/reporter.ts";
import { clientFor, KEY_VARIABLES } from "../config/gateway.ts";
import { EXIT } from "../exit.ts";
import { messageOf } from "../output.ts";
import { onStopSignal } from "../signals.ts";
import { doctorCommand } from "./agent-doctor.ts";
import { healthCommand } from "./agent-health.ts";

const KEY_VARIABLE = KEY_VARIABLES.provider;

/** A gateway that is down is no reason to stop: the agent waits for it. */
async function refuseWrongKey(client: Capstan): Promise<void> {
  const { proveKey } = await import("@capstan/agent");
  await proveKey(client).catch((error) => {
    if (error instanceof CapstanError && !isTransient(error)) throw error;
  });
}

async function agentsOf(config: Config, client: Capstan, reporter: Reporter): Promise<Map<string, Agent>> {
  const { Agent, randomAgentId } = await import("@capstan/agent");
  const base = config.id ?? randomAgentId();
  return new Map(
    config.slots.map(({ name, runtime, terms, patience }) => {
      const id = config.slots.length > 1 ? `${base}-${name}` : base;
      const report = reporter.report.bind(reporter, name);
      reporter.board.add(name);
      return [name, new Agent({ client, runtime, id, patience, report, ...terms })];
    }),
  );
}

function stopOnSignals(agents: Agent[], reporter: Reporter): void {
  onStopSignal((count) => {
    if (count === 1) {
      reporter.say("Stopping after the current job. Press Ctrl-C again to hand it back instead.");
      for (const agent of agents) agent.drain();
    } else if (count === 2) {
      for (const agent of agents) agent.release();
    } else {
      process.exit(EXIT.interrupted);
    }
  });
}

/** One slot's failure leaves the others earning. It is thrown once they have all ended. */
async function runAll(agents: Map<string, Agent>, reporter: Reporter): Promise<void> {
  const errors: unknown[] = [];
  await Promise.all(
    [...agents].map(async ([name, agent]) => {
      try {
        await agent.run();
        reporter.board.record(name, { type: "stopped", message: "It has left the queue." });
      } catch (error) {
        errors.push(error);
        reporter.report(name, {
          type: "stopped",
          message: messageOf(error),
        });
      }
    }),
  );
  if (errors.length > 0) throw errors[0];
}

async function work(flags: AgentFlags, command: Command): Promise<void> {
  // Without a file the gateway is known already, and a wrong key is worth hearing of before any search.
  if (!flags.config) await refuseWrongKey(clientFor(flags.url, "provider"));

  using reporter = new Reporter(flags.json === true);
  const config = await configOf(command, {
    say: (message) => reporter.say(message),
    log: (name, message) => reporter.report(name, { type: "log", message }),
  });
  const client = clientFor(gatewayUrlOf(command, config), "provider");
  // So that no program started by a custom runtime inherits it either.
  delete process.env[KEY_VARIABLE];
  const agents = await agentsOf({ ...config, id: flags.id || config.id }, client, reporter);

  stopOnSignals([...agents.values()], reporter);
  using _health = flags.healthFile ? publishHealth(flags.healthFile, reporter.board) : undefined;
  await runAll(agents, reporter);
}

export const agentCommand = addAgentOptions(new Command("agent"))
  .description(`Sell this machine's time: pull jobs, render them and get paid. Reads ${KEY_VARIABLE}.`)
  .summary("Sell this machine's GPU time.")
  .addHelpText(
    "after",
    `
With no runtime named, it looks for ComfyUI, mold and OpenAI-compatible servers on their usual local ports.
A server's own key goes in CAPSTAN_RUNTIME_API_KEY.

Examples:
  capstan agent
  capstan agent --model lightricks/ltx-2.3-distilled --price 0.015
  capstan agent --runtime mold --runtime-url http://127.0.0.1:7680
  capstan agent doctor --config capstan.toml`,
  )
  .action(work);

for (const command of [doctorCommand, healthCommand])
  agentCommand.addCommand(command.configureHelp({ showGlobalOptions: true }));

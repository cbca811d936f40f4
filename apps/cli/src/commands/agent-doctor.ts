import { styleText } from "node:util";
import type { Finding } from "@capstan/agent";
import { Command } from "commander";
import { createLogUpdate } from "log-update";
import { type AgentFlags, configOf, gatewayUrlOf } from "../agent/flags.ts";
import { connect, keyFor } from "../config/gateway.ts";
import { EXIT } from "../exit.ts";
import { note, printable, printJson } from "../output.ts";
import { describeRoute, routeTo } from "../proxy/route.ts";
import { stopSignal } from "../signals.ts";

const COLOURS = { ok: "green", warning: "yellow", failed: "red" } as const;
const STATUS_COLUMNS = 9;

function describeFinding(finding: Finding): string {
  const { status, check, runtime, message } = finding;
  const text = printable(status === "ok" ? message : `${message}\nFix: ${finding.fix}`);
  const subject = styleText("bold", runtime ? `${check} (${runtime})` : check);
  const indented = text.replaceAll("\n", `\n${" ".repeat(STATUS_COLUMNS)}`);
  return `${styleText(COLOURS[status], status.padEnd(STATUS_COLUMNS))}${subject}: ${indented}`;
}

async function doctor(
  { output, quick }: { output: string; quick?: boolean },
  command: Command,
): Promise<void> {
  const { examine } = await import("@capstan/agent");
  const { json } = command.optsWithGlobals<AgentFlags>();
  const signal = stopSignal();

  const activity = process.stderr.isTTY ? createLogUpdate(process.stderr, { showCursor: true }) : undefined;
  const say = (message: string) => {
    activity?.clear();
    note(message);
  };
  const findings: Finding[] = [];
  try {
    for await (const finding of examine({
      keyFor: (url) => keyFor(url, "provider"),
      connect,
      routeTo(url) {
        const route = routeTo(url);
        return { message: describeRoute(route), isProxied: route.proxy !== undefined };
      },
      configure: () => configOf(command, { say, log: (name, message) => say(`${name}: ${message}`) }),
      urlOf: (read) => gatewayUrlOf(command, read),
      outputFolder: output,
      quick,
      signal,
      onActivity: (text) => activity?.(printable(text)),
    })) {
      activity?.clear();
      findings.push(finding);
      if (!json) console.log(describeFinding(finding));
    }
  } catch (error) {
    if (!signal.aborted) throw error;
    process.exitCode = EXIT.interrupted;
    return;
  }

  const ok = findings.every(({ status }) => status !== "failed");
  if (json) printJson({ ok, checks: findings });
  else console.log(ok ? "\nReady. Run the same command without `doctor` to start." : "\nNot ready.");
  if (!ok) process.exitCode = EXIT.failure;
}

export const doctorCommand = new Command("doctor")
  .description(
    "Check the network, key, machine and runtimes, render a test clip, and measure speed and earnings.",
  )
  .option("--output <folder>", "where the test clips are saved", ".")
  .option("--quick", "do not time a full-size job")
  .action(doctor);

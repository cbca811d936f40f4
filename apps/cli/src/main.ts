import { CapstanError } from "@capstan/protocol";
import { Command, CommanderError } from "commander";
import manifest from "../package.json" with { type: "json" };
import { agentCommand } from "./commands/agent.ts";
import { runCommand } from "./commands/run.ts";
import { serveCommand } from "./commands/serve.ts";
import { EXIT } from "./exit.ts";
import { printable } from "./output.ts";

const program = new Command("capstan")
  .description("An inference marketplace: buy generations, sell GPU time, or run the whole market.")
  .version(manifest.version)
  .showHelpAfterError("Add --help to see how it is used.")
  .exitOverride();

for (const command of [serveCommand, agentCommand, runCommand])
  program.addCommand(command.copyInheritedSettings(program));

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
  } else {
    const code = error instanceof CapstanError ? ` (${error.code})` : "";
    console.error(`error: ${printable(error instanceof Error ? error.message : String(error))}${code}`);
    process.exitCode = EXIT.failure;
  }
}

import { CapstanError } from "@capstan/protocol";
import { ProxyError } from "@capstan/sdk";
import { Command, CommanderError } from "commander";
import manifest from "../package.json" with { type: "json" };
import { agentCommand } from "./commands/agent.ts";
import { batchCommand } from "./commands/batch.ts";
import { deployCommand } from "./commands/deploy.ts";
import { cancelCommand, statusCommand } from "./commands/jobs.ts";
import { keysCommand } from "./commands/keys.ts";
import { loginCommand, logoutCommand, whoamiCommand } from "./commands/login.ts";
import { modelsCommand } from "./commands/models.ts";
import { runCommand } from "./commands/run.ts";
import { serveCommand } from "./commands/serve.ts";
import { usageCommand } from "./commands/usage.ts";
import { EXIT, UsageError } from "./exit.ts";
import { examplesOf } from "./options.ts";
import { messageOf, note } from "./output.ts";

const GROUPS = {
  "Generate:": [runCommand, batchCommand, statusCommand, cancelCommand, modelsCommand],
  "Your account:": [loginCommand, logoutCommand, whoamiCommand, keysCommand, usageCommand],
  "Sell and operate:": [agentCommand, serveCommand, deployCommand],
};

const EXAMPLES = [
  "capstan login --url https://gateway.example",
  'capstan run lightricks/ltx-2.3-distilled "a kite over dunes"',
  "capstan batch prompts.csv --model lightricks/ltx-2.3-distilled",
];

const program = new Command("capstan")
  .description("An inference marketplace: buy generations, sell GPU time, or run the whole market.")
  .version(manifest.version)
  .helpCommand(false)
  .addHelpText(
    "after",
    `${examplesOf(EXAMPLES)}\n\nExit codes: 0 success, 1 failure, 2 a mistake in the command or no key, 130 interrupted.`,
  );

for (const [group, commands] of Object.entries(GROUPS))
  for (const command of commands) program.addCommand(command.helpGroup(group));

function throwMistakes(command: Command): void {
  command
    .showHelpAfterError("Add --help to see how it is used.")
    .exitOverride()
    .commands.forEach(throwMistakes);
}
throwMistakes(program);

// A reader such as `head` may leave before the end.
process.stdout.on("error", (error) => {
  if (Reflect.get(error, "code") !== "EPIPE") throw error;
  process.exit();
});

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
  } else {
    const isGateways = error instanceof CapstanError && !(error instanceof ProxyError);
    note(`error: ${messageOf(error)}${isGateways ? ` (${error.code})` : ""}`);
    process.exitCode = error instanceof UsageError ? EXIT.usage : EXIT.failure;
  }
}

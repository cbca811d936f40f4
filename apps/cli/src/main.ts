import { Command, CommanderError } from "commander";
import manifest from "../package.json" with { type: "json" };
import { EXIT } from "./terminal/exit.ts";
import { explainError } from "./terminal/explain.ts";
import { formatExamples } from "./terminal/options.ts";
import { printNote } from "./terminal/print.ts";

/** Each command's loader, by its name and under its heading in `--help`. */
const COMMANDS: Record<string, Record<string, () => Promise<Command>>> = {
  "Generate:": {
    run: async () => (await import("./commands/run.ts")).runCommand,
    batch: async () => (await import("./commands/batch.ts")).batchCommand,
    status: async () => (await import("./commands/jobs.ts")).statusCommand,
    cancel: async () => (await import("./commands/jobs.ts")).cancelCommand,
    keep: async () => (await import("./commands/jobs.ts")).keepCommand,
    models: async () => (await import("./commands/models.ts")).modelsCommand,
  },
  "Your account:": {
    login: async () => (await import("./commands/login.ts")).loginCommand,
    logout: async () => (await import("./commands/login.ts")).logoutCommand,
    whoami: async () => (await import("./commands/login.ts")).whoamiCommand,
    keys: async () => (await import("./commands/keys.ts")).keysCommand,
    customers: async () => (await import("./commands/customers.ts")).customersCommand,
    webhooks: async () => (await import("./commands/webhooks.ts")).webhooksCommand,
    usage: async () => (await import("./commands/usage.ts")).usageCommand,
    ledger: async () => (await import("./commands/ledger.ts")).ledgerCommand,
    statement: async () => (await import("./commands/ledger.ts")).statementCommand,
  },
  "Sell and operate:": {
    agent: async () => (await import("./commands/agent.ts")).agentCommand,
    serve: async () => (await import("./commands/serve.ts")).serveCommand,
    users: async () => (await import("./commands/users.ts")).usersCommand,
    deploy: async () => (await import("./commands/deploy.ts")).deployCommand,
    backup: async () => (await import("./commands/backup.ts")).backupCommand,
    doctor: async () => (await import("./commands/doctor.ts")).doctorCommand,
  },
};

/** People guess these words for a list of their jobs. */
const LIST_WORDS = ["list", "ls", "history", "generations"];

const EXAMPLES = [
  "capstan login --url https://gateway.example",
  'capstan run lightricks/ltx-2.3-distilled "a kite over dunes"',
  "capstan batch prompts.csv --model lightricks/ltx-2.3-distilled",
];

/**
 * Loads only the command that the first argument names, because loading modules is most of the start-up time.
 * If it names none, all are loaded, so that `--help` can list them and a misspelling gets a suggestion.
 */
async function loadCommands(firstArgument: string | undefined): Promise<Command[]> {
  if (firstArgument === "--version" || firstArgument === "-V") return [];
  const all = Object.entries(COMMANDS).flatMap(([group, loaders]) =>
    Object.entries(loaders).map(([name, load]) => ({ name, group, load })),
  );
  const named = all.find(({ name }) => name === firstArgument);
  return Promise.all((named ? [named] : all).map(async ({ group, load }) => (await load()).helpGroup(group)));
}

/** Makes a command and its subcommands throw on a usage error, where they would otherwise exit with 1. */
function throwOnUsageErrors(command: Command): void {
  command
    .showHelpAfterError("Add --help to see how it is used.")
    .exitOverride()
    .commands.forEach(throwOnUsageErrors);
}

const program = new Command("capstan")
  .description("An inference marketplace: buy generations, sell GPU time, or run the whole market.")
  .version(manifest.version)
  .helpCommand(false)
  .addHelpText(
    "after",
    `${formatExamples(EXAMPLES)}\n\nExit codes: 0 success, 1 failure, 2 a mistake in the command or no key, 130 interrupted.`,
  );
for (const command of await loadCommands(process.argv[2])) program.addCommand(command);
throwOnUsageErrors(program);

let running = program;
program.hook("preAction", (_, command) => {
  running = command;
});

// A reader such as `head` may close the pipe before the output ends, which is not an error.
process.stdout.on("error", (error) => {
  if (Reflect.get(error, "code") !== "EPIPE") throw error;
  process.exit();
});

try {
  if (LIST_WORDS.includes(process.argv[2] ?? ""))
    program.error(
      `error: unknown command '${process.argv[2]}'\n\`capstan status\` lists your jobs, and \`capstan models\` lists the models.`,
    );
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
  } else {
    const { message, exitCode } = await explainError(error, running);
    printNote(`error: ${message}`);
    process.exitCode = exitCode;
  }
}

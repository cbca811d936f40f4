import { dirname } from "node:path";
import { dryRunWarnings, formatUsd } from "@capstan/protocol";
import type { Capstan, GenerationParams } from "@capstan/sdk";
import type { Command } from "commander";
import { connectWithRole, createClientCommand, type GatewayFlags } from "../config/gateway.ts";
import { isFields, MAIN_INPUTS } from "../input/fields.ts";
import { addJobOptions, type RoutingFlags, readInputFlags, readRoutingFlags } from "../input/flags.ts";
import { jsonValue, parseJson } from "../input/json.ts";
import { createUploader, resolveMediaPaths } from "../input/media.ts";
import { readText, STDIN } from "../input/read.ts";
import { buildRequest, findModelKind } from "../input/request.ts";
import { findKind } from "../kinds/index.ts";
import type { Fields } from "../kinds/kind.ts";
import { saveAndReport, waitWithProgress } from "../outputs/report.ts";
import { checkDestination } from "../outputs/save.ts";
import { createStopSignal, EXIT, UsageError } from "../terminal/exit.ts";
import { errorMessage, printJson, printNote } from "../terminal/print.ts";

interface Flags extends GatewayFlags, RoutingFlags {
  input?: string;
  encoding?: string;
  output?: string;
  force?: boolean;
  wait: boolean;
  keep?: true;
  dryRun?: boolean;
  customer?: string;
}

/** Reads `--input`. Media paths inside a JSON file are relative to that file. */
async function readJsonInput({ input, encoding }: Flags): Promise<Fields> {
  if (input === undefined) return {};
  const path = /^\s*[[{]/.test(input) ? undefined : input.replace(/^@/, "");
  const text = path === undefined ? input : await readText(path, encoding);
  try {
    const fields = jsonValue(parseJson(text));
    if (!isFields(fields)) throw new Error("It must be one JSON object. For a list, use `capstan batch`.");
    return await resolveMediaPaths(fields, dirname(path ?? "."));
  } catch (error) {
    throw new UsageError(`--input: ${errorMessage(error)}`);
  }
}

/** Merges the job's inputs. The prompt argument overrides the flags, and the flags override `--input`. */
async function gatherFields(
  model: string,
  given: string | undefined,
  flags: Flags,
  command: Command,
): Promise<Fields> {
  const fields = {
    ...findModelKind(model).inferInputs(flags.output ?? ""),
    ...(await readJsonInput(flags)),
    ...(await resolveMediaPaths(readInputFlags(command), ".").catch((error) => {
      throw new UsageError(errorMessage(error));
    })),
  };
  const needsPrompt = given === undefined && !MAIN_INPUTS.some((name) => name in fields);
  const isPiped = given === STDIN || (needsPrompt && !process.stdin.isTTY && flags.input !== STDIN);
  const prompt = isPiped ? (await readText(STDIN, flags.encoding)).trim() : given;
  if (needsPrompt && !prompt)
    throw new UsageError(
      `Give a prompt: after the model, on stdin, or in --input. "${model}" was taken as the model.`,
    );
  return { ...fields, ...(prompt !== undefined && { prompt }) };
}

async function printQuote(
  client: Capstan,
  request: GenerationParams,
  json: boolean | undefined,
): Promise<void> {
  const dryRun = await client.generations.dryRun(request);
  const { estimate, max_cost_usd: most } = dryRun;
  for (const warning of dryRunWarnings(dryRun)) printNote(`warning: ${warning}`);
  if (json) printJson(dryRun);
  else console.log(`About ${formatUsd(estimate.cost_usd ?? most)}, and at most ${formatUsd(most)}.`);
}

async function run(model: string, prompt: string | undefined, flags: Flags, command: Command): Promise<void> {
  // No model's id has a space in it.
  if (/\S\s+\S/.test(model))
    throw new UsageError(
      'The model is missing. It comes first, as in: capstan run MODEL "a kite". `capstan models` lists them.',
    );
  if (flags.customer === "")
    throw new UsageError("--customer is empty. Give a customer's id, or leave it out.");
  const own = connectWithRole(flags.url);
  const client = flags.customer === undefined ? own : own.forCustomer(flags.customer);
  const fields = await gatherFields(model, prompt, flags, command);
  const destination = { ...flags, output: flags.output ?? "." };
  const saves = flags.wait && !flags.dryRun;
  if (!flags.wait && flags.output)
    throw new UsageError("--no-wait saves nothing. Later, use: capstan status ID --output FILE");
  if (saves) checkDestination(destination, Math.min(Number(buildRequest(model, fields).n) || 1, 100));

  const signal = createStopSignal();
  const request = {
    ...buildRequest(model, await createUploader(client, signal)(fields)),
    routing: readRoutingFlags(flags),
    keep: flags.keep,
  };
  if (flags.dryRun) return printQuote(client, request, flags.json);
  const { streaming } = findModelKind(model);
  if (saves && !flags.json && !flags.output && !flags.keep && streaming?.accepts(request.input))
    return streaming.run(client, request, signal);

  // This call is never aborted. The job might already exist, and it could not be cancelled without its id.
  const submitted = await client.generations.create({ ...request, wait: 0 });
  for (const warning of submitted.warnings) printNote(`warning: ${warning}`);
  if (!flags.wait && !signal.aborted) return flags.json ? printJson(submitted) : console.log(submitted.id);

  printNote(`Submitted ${submitted.id}, at up to ${formatUsd(submitted.max_cost_usd)}.`);
  const generation = await waitWithProgress(client, submitted.id, signal).catch((error) => {
    if (!signal.aborted) throw error;
    return client.generations.cancel(submitted.id);
  });
  if (signal.aborted && !generation.output) {
    if (flags.json) printJson(generation);
    printNote("Cancelled. Nothing was charged.");
    process.exitCode = EXIT.interrupted;
    return;
  }
  if (flags.keep && generation.output && !generation.keep)
    printNote(
      `warning: ${generation.warnings.find((warning) => !submitted.warnings.includes(warning)) ?? "It was not kept."}`,
    );
  const isInline = findKind(generation.kind).readInlineResult(generation) !== undefined;
  if (flags.json && !flags.output && isInline) printJson(generation);
  else await saveAndReport(client, generation, destination);
}

export const runCommand = addJobOptions(
  createClientCommand("run", "Generate a video, images or text. Ctrl-C cancels the job.", [
    'capstan run capstan/test-video "a kite over dunes"',
    'capstan run lightricks/ltx-2.3-distilled "the waves roll in" --image beach.jpg -o beach.mp4',
    'capstan run black-forest-labs/flux.1-schnell "a lighthouse" -n 4 -o lighthouse.jpg',
    "capstan run lightricks/ltx-2.3 --input shot.json --dry-run",
    "cat question.txt | capstan run smollm2",
  ])
    .argument("<model>", "as `capstan models` lists it")
    .argument("[prompt]", "what to make; - reads it from stdin")
    .option("-i, --input <json>", "any inputs: inline JSON, a file, or - for stdin")
    .option("--encoding <name>", "the code page of a file that is not Unicode")
    .option("-o, --output <path>", "the file or folder to save to, or - for stdout (default: here)")
    .option("--force", "overwrite the output file")
    .option("--no-wait", "print the generation's id and leave it running")
    .option("--customer <id>", "run it as this customer's job, under its policy and at its price")
    .option("--keep", "have the gateway keep it past the retention")
    .option("--dry-run", "print the price, and submit nothing"),
).action(run);

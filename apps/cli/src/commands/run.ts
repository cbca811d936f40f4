import { openAsBlob, statSync } from "node:fs";
import { formatUsd, type Generation, parseInput, VideoInput } from "@capstan/protocol";
import { type Capstan, GenerationError } from "@capstan/sdk";
import { Command } from "commander";
import { checkDestination, saveMedia } from "../destination.ts";
import { EXIT } from "../exit.ts";
import { clientFor, parseNumber, urlOption } from "../options.ts";
import { note, printJson } from "../output.ts";
import { ProgressLine } from "../progress.ts";
import { onStopSignal } from "../signals.ts";

interface Flags {
  image?: string;
  duration?: string;
  size?: string;
  seed?: string;
  maxPrice?: number;
  output: string;
  force?: boolean;
  wait: boolean;
  url: string;
  json?: boolean;
}

/** A local file is uploaded. An id or a URL is the gateway's to resolve. */
async function imageReference(client: Capstan, image: string, signal: AbortSignal): Promise<string> {
  if (statSync(image, { throwIfNoEntry: false })?.isFile()) {
    return (await client.files.upload(await openAsBlob(image), { signal })).id;
  }
  if (/^((file|gen)_\w+$|https?:\/\/|data:)/.test(image)) return image;
  throw new Error(`There is no file ${image}.`);
}

/** Follows a job to its end. An abort cancels it, though it may complete first. */
async function follow(client: Capstan, submitted: Generation, signal: AbortSignal): Promise<Generation> {
  const line = new ProgressLine();
  try {
    return await client.generations.wait(submitted.id, { signal, onUpdate: (update) => line.update(update) });
  } catch (error) {
    if (!signal.aborted) throw error;
    return await client.generations.cancel(submitted.id);
  } finally {
    line.clear();
  }
}

async function run(model: string, prompt: string, flags: Flags, command: Command): Promise<void> {
  const client = clientFor(command, flags.url, "CAPSTAN_API_KEY");
  const input = parseInput(VideoInput, {
    prompt,
    duration: flags.duration,
    size: flags.size,
    seed: flags.seed,
  });
  const pathFor = checkDestination(flags.output, flags.force ?? false);

  const stopWaiting = new AbortController();
  onStopSignal((count) =>
    count === 1 ? stopWaiting.abort(new Error("Interrupted.")) : process.exit(EXIT.interrupted),
  );

  const image =
    flags.image === undefined ? undefined : await imageReference(client, flags.image, stopWaiting.signal);
  // Not abortable: a job that might exist could not be cancelled without its id.
  const routing = { max_price_usd: flags.maxPrice };
  const submitted = await client.generations.create({ model, input: { ...input, image }, routing, wait: 0 });
  for (const warning of submitted.warnings) note(`warning: ${warning}`);
  if (!flags.wait && !stopWaiting.signal.aborted)
    return flags.json ? printJson(submitted) : console.log(submitted.id);

  note(`Submitted ${submitted.id}, at up to ${formatUsd(submitted.max_cost_usd)}.`);
  const generation = await follow(client, submitted, stopWaiting.signal);
  const media = generation.output?.media[0];
  if (!media) {
    if (flags.json) printJson(generation);
    if (!stopWaiting.signal.aborted) throw new GenerationError(generation);
    note("Cancelled. Nothing was charged.");
    process.exitCode = EXIT.interrupted;
    return;
  }

  const path = pathFor(generation.id, media.format);
  await saveMedia(client, media.url, path);
  const facts = [
    media.width && `${media.width}x${media.height}`,
    media.duration_seconds && `${media.duration_seconds} s`,
  ];
  note(`${[...facts, formatUsd(generation.usage?.cost_usd ?? 0)].filter(Boolean).join(", ")}.`);
  if (flags.json) printJson({ ...generation, path });
  else console.log(path);
}

export const runCommand = new Command("run")
  .description("Generate a video and save it. Reads CAPSTAN_API_KEY. Ctrl-C cancels the job.")
  .argument("<model>", "such as lightricks/ltx-2.3-distilled")
  .argument("<prompt>", "what to show and hear")
  .option("--image <file>", "the first frame: a local file, a URL or a file_ id")
  .option("--duration <seconds>", "the length (default: 5)")
  .option("--size <WxH>", "the exact size (default: 1280x720, or the image's shape)")
  .option("--seed <number>", "the same seed gives the same video (default: random)")
  .option("--max-price <usd>", "the most to pay per unit (default: the list price)", parseNumber)
  .option("-o, --output <path>", "the file or folder to save to", ".")
  .option("--force", "overwrite the output file")
  .option("--no-wait", "print the generation's id and leave it running")
  .addOption(urlOption())
  .option("--json", "print the generation as JSON")
  .addHelpText(
    "after",
    `
Examples:
  capstan run capstan/test-video "a kite over dunes"
  capstan run lightricks/ltx-2.3-distilled "the waves roll in" --image beach.jpg -o beach.mp4`,
  )
  .action(run);

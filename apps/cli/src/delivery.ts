import { formatUsd } from "@capstan/protocol";
import { type Capstan, type Generation, GenerationError } from "@capstan/sdk";
import { type Destination, saveOutputs } from "./destination.ts";
import { note, printable, printJson } from "./output.ts";
import { ProgressLine } from "./progress.ts";

/** Shows a job's progress until it ends. */
export async function follow(client: Capstan, id: string, signal: AbortSignal): Promise<Generation> {
  const line = new ProgressLine();
  try {
    return await client.generations.wait(id, { signal, onUpdate: (update) => line.update(update) });
  } finally {
    line.clear();
  }
}

/** Saves an ended job's outputs and prints where they are, or throws why there are none. */
export async function deliver(
  client: Capstan,
  generation: Generation,
  flags: Destination & { json?: boolean },
): Promise<void> {
  const media = generation.output?.media[0];
  if (!media) {
    if (flags.json) printJson(generation);
    throw new GenerationError(generation);
  }
  const paths = await saveOutputs(client, generation, flags).catch((error) => {
    note(`The output is kept. Fetch it with: capstan status ${generation.id} --output .`);
    throw error;
  });
  const facts = [
    media.width && `${media.width}x${media.height}`,
    media.duration_seconds && `${media.duration_seconds} s`,
    Number(generation.clips) > 1 && `${generation.clips} clips`,
  ];
  note(`${[...facts, formatUsd(generation.usage?.cost_usd ?? 0)].filter(Boolean).join(", ")}.`);
  if (paths.length === 0) return;
  if (flags.json) printJson({ ...generation, path: paths[0], paths });
  else console.log(printable(paths.join("\n")));
}

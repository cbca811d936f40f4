import { createWriteStream, openAsBlob } from "node:fs";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import type { LeasedJob } from "@capstan/protocol";
import type { CallOptions, Lease } from "@capstan/sdk";
import type { Studio } from "./clips.ts";
import type { RawFiles } from "./inputs/prepare.ts";
import type { RenderContext } from "./runtime.ts";

export type JobOf<Kind extends LeasedJob["kind"]> = Extract<LeasedJob, { kind: Kind }>;

/** What the work on one job has to hand, whatever its kind. */
export interface Desk extends RenderContext, Omit<Studio, "folder"> {
  lease: Lease;
  /** For a call to the gateway that is worth waiting out an outage for. */
  patiently(): CallOptions;
  /** Lets the slot take its next job. */
  freeRuntime(): void;
  interrupt(reason: "cancelled"): void;
  /** Stops the work with an error that came from beside it. */
  abort(error: unknown): void;
}

export async function fetchInputs({ files }: LeasedJob, folder: string, desk: Desk): Promise<RawFiles> {
  const paths: Record<string, string> = {};
  for (const [index, { name }] of files.entries()) {
    // Numbered, so that no name from the network becomes part of a path.
    const path = join(folder, `input-${index}`);
    await desk.lease.input(
      name,
      (response) => pipeline(response.body ?? [], createWriteStream(path)),
      desk.patiently(),
    );
    paths[name] = path;
  }
  return paths;
}

/** Returns `name`. */
export async function uploadFile(name: string, path: string, desk: Desk): Promise<string> {
  await desk.lease.upload(name, await openAsBlob(path), desk.patiently());
  return name;
}

import type { CompletedResult } from "@capstan/protocol";
import { sleep } from "@capstan/sdk";
import { within } from "./clips.ts";
import { type Desk, fetchInputs, type JobOf, uploadFile } from "./desk.ts";
import { inJobFolder } from "./job-folder.ts";
import { produce } from "./produce.ts";

/** Finishing takes every core, so the slot first gets this long to start the GPU on its next job. */
const HEAD_START_MS = 100;
/** Where uploading starts in the one progress figure that the buyer sees. */
const FINISHED = 0.97;

async function produceFiles(job: JobOf<"video" | "image">, folder: string, desk: Desk) {
  const files = await fetchInputs(job, folder, desk);
  const studio = { ...desk, folder };
  const context = within(desk, 0, FINISHED);
  if (job.kind === "image") {
    // Loaded on first use, since the codecs are large.
    const { produceImages } = await import("./image/produce.ts");
    return produceImages(job, files, studio, { ...context, onRendered: desk.freeRuntime });
  }
  const onRendered = () => {
    desk.freeRuntime();
    return sleep(HEAD_START_MS);
  };
  const { videoPath: path, thumbnailPath } = await produce(job, files, studio, { ...context, onRendered });
  return [{ path, thumbnailPath }];
}

/** Fetch inputs, render, finish, upload. */
export const deliverMedia = (job: JobOf<"video" | "image">, desk: Desk): Promise<CompletedResult> =>
  inJobFolder(async (folder) => {
    const finished = await produceFiles(job, folder, desk);
    desk.onProgress({ fraction: FINISHED, stage: "uploading" });
    const outputs: CompletedResult["outputs"] = [];
    for (const [index, { path, thumbnailPath }] of finished.entries()) {
      const name = await uploadFile(`${job.kind}-${index}`, path, desk);
      outputs.push({ name, thumbnail: await uploadFile(`thumbnail-${index}`, thumbnailPath, desk) });
    }
    return { status: "completed", outputs };
  });

import type { Kind } from "@capstan/protocol";
import type { Job } from "../jobs/job.ts";
import { redact } from "../jobs/transitions.ts";
import { imageKind } from "./image/index.ts";
import type { KindModule, ModuleFor } from "./kind.ts";
import { textKind } from "./text/index.ts";
import { videoKind } from "./video/index.ts";

const KINDS = { video: videoKind, image: imageKind, text: textKind } satisfies { [K in Kind]: ModuleFor<K> };

/**
 * Returns the module for the kind of a model, a spec, a job's work or a generation. Pass its methods only
 * values of that same kind.
 */
export const kindModule = ({ kind }: { kind: Kind }): KindModule => KINDS[kind];

/** Returns a job without its prompts, its media, its metadata and its reply. */
export const redactJob = (job: Job): Job => redact(job, kindModule(job.order.work).redact(job.order.work));

import type { ClipDemand, Clips, JobSpec, ModelSpec, PlanFacts } from "@capstan/catalog";
import {
  CapstanError,
  type CompletedResult,
  type Generation,
  type GenerationRequest,
  type InputName,
  type Kind,
  type Media,
  type TextPlan,
  type Work,
} from "@capstan/protocol";
import type { Output } from "../jobs/job.ts";
import type { Amounts } from "../jobs/order.ts";
import type { ImageFacts } from "../media/image.ts";
import type { RecordingFacts } from "../media/recording.ts";
import type { MediaType } from "../media/refusals.ts";
import type { Fields } from "../platform/fields.ts";
import type { StoredObject } from "../platform/r2/read.ts";

/** One field of a request that names an image, a video or a sound. */
export interface MediaField {
  name: InputName;
  /** The field's path in the request, for error messages. */
  param: string;
  type: MediaType;
  /** A URL, a data URI, or the id of a file or a generation. */
  reference: string;
}

/** The sizes and lengths that were measured from a request's media. */
export type MediaFacts = Omit<PlanFacts, "randomSeed">;

/** The id or URL to show for each input file of a job. */
export type InputReferences = Partial<Record<InputName, string>>;

/** What a job needs from a provider's hardware. A kind gives 0 for a figure that does not apply to it. */
export interface Demands {
  pixels: number;
  /** The longer side of the picture. A ticket that was stored by an earlier release has none. */
  side?: number;
  /** The number of frames in the longest clip. */
  frames: number;
  clips: number;
  /** How the clips may be cut. Only a video has this. */
  clipDemand?: ClipDemand;
  loras: string[];
}

/** The parts of a request that decide whether its picture must differ from another's. */
export interface PictureRequest {
  prompt: string;
  seed: number;
  /** Whether an honest output can be a near copy of one of the buyer's files. */
  mayCopyInput: boolean;
}

/** How a kind of job appears in the Replicate API. */
export interface ReplicateMapping {
  /** Whether a field may hold the address of an uploaded file. */
  mayNameFile(replicateName: string): boolean;
  /** Rewrites what only Replicate's models mean by a field. The table of names then does the rest. */
  toFields(input: Fields): Fields;
  /** Whether a prediction with this input has its output streamed. */
  isStreamed(input: Fields): boolean;
  /** The prediction's `output`, given the links to its files. */
  toOutput(urls: string[]): string | string[] | null;
  /** The JSON Schema of that output. */
  outputSchema: object;
}

/**
 * Everything that the gateway does differently for one kind of job, in the order that a job meets it.
 * Code outside this folder calls these and does not test the kind.
 */
export interface KindModule<
  M extends ModelSpec = ModelSpec,
  S extends JobSpec = JobSpec,
  W extends Work = Work,
> {
  /** Checks everything about a request that can be checked before its media is fetched. */
  parse(model: M, request: GenerationRequest, options: { stream: boolean; randomSeed: number }): S;
  /** The texts that the content policy checks. */
  prompts(spec: S): string[];
  mediaFields(spec: S): MediaField[];
  /** The input as JSON, if it is too large for the job's row and must be stored as the file `request`. */
  oversizedInput(spec: S): string | undefined;
  /** The spec that goes to the `Account`. It has the facts about its media, and nothing that is stored as a file. */
  withStoredInputs(spec: S, stored: { facts: MediaFacts; isOversized: boolean }): S;

  /** What the job counts towards limits, besides its request and its cost. */
  amounts(work: W): Amounts;
  demands(work: W, allowCuts: boolean): Demands;
  /** How many clips the plan has. It is null for a kind that is not made of clips. */
  clipCount(work: W): number | null;
  /** The work with its clips replaced by ones that fit a provider's GPU. */
  withClips(work: W, clips: Clips): W;

  /** The plan of a job whose output comes as chunks in heartbeats. It is undefined when the output is uploaded. */
  streamPlan(work: W): TextPlan | undefined;
  /** How many files the provider must upload. */
  outputCount(work: W): number;
  /** Checks one uploaded file. Returns the output, or its fault as the end of a sentence that starts "The output". */
  verify(bucket: R2Bucket, upload: StoredObject, work: W, result: CompletedResult): Promise<Output | string>;
  /** What was asked of the output with this index. It is undefined for a kind that is not inspected. */
  pictureRequest(work: W, index: number): PictureRequest | undefined;

  /** The generation's `input`, with each reference back in the field that it came from. */
  presentInput(work: W, references: InputReferences): Generation["input"];
  /** The type, format and dimensions that all of the job's output files share. */
  presentMedia(work: W): Omit<Media, "url" | "thumbnail_url" | "size_bytes">;
  /** Warnings about an output that passed its check but is not quite what was asked for. */
  outputWarnings(work: W, output: Output): string[];
  /** The facts that let another job use this output as an input. It is undefined if no job can. */
  outputFacts(work: W, output: Output): OutputFacts | undefined;
  /** Whether an ended job's work and reply should be moved from its row to R2. Only what presents a job reads them back. */
  hasLargeText(work: W, output: Output | undefined): boolean;
  /** The work without anything that the buyer wrote. */
  redact(work: W): W;

  replicate: ReplicateMapping;
}

type Only<Union, K extends Kind> = Extract<Union, { kind: K }>;

/** The module for kind `K`, whose methods take only the models, specs and work of that kind. */
export type ModuleFor<K extends Kind> = KindModule<Only<ModelSpec, K>, Only<JobSpec, K>, Only<Work, K>>;

/** What another job needs to know about an output in order to use it as an input. */
export type OutputFacts =
  Omit<ImageFacts, "contentType"> | Omit<Extract<RecordingFacts, { type: "video" }>, "contentType">;

/** Refuses `n` on a kind that makes one output for each request. `advice` says how to get more. */
export function requireSingleOutput(kind: Kind, { n }: GenerationRequest, advice: string): void {
  if (n === 1) return;
  throw new CapstanError("invalid_input", `\`n\` must be 1 for a ${kind} model. ${advice}`, { param: "n" });
}

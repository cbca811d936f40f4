import { z } from "zod";
import { UnitPrice } from "./amounts.ts";
import { label } from "./fields.ts";
import { LIMITS } from "./limits.ts";
import { Chunk, Tokens } from "./text-reply.ts";
import { LoraName } from "./video.ts";
import { ImageWork, Mode, TextWork, VideoWork } from "./work.ts";

export const AgentIdentity = z.strictObject({
  id: label(100).describe("Unique among the provider's agents."),
  version: label(50).optional(),
  gpu: label(100).optional(),
});
export type AgentIdentity = z.infer<typeof AgentIdentity>;

/** The `input_version` of an agent that decodes every file that the gateway accepts. */
export const INPUT_VERSION = 2;

export const Offer = z
  .strictObject({
    model: z
      .string()
      .min(1)
      .max(200)
      .describe("A name that the catalog lacks announces a community text model."),
    price_usd: UnitPrice.optional().describe("The ask per unit. Defaults to the list price."),
    warm: z.boolean().optional().describe("Whether the weights are loaded."),
    modes: z.array(Mode).min(1).max(16).optional().describe("Defaults to all of the model's modes."),
    max_pixels: z.int().positive().optional().describe("The largest `plan.width` x `plan.height`."),
    max_side: z.int().positive().optional().describe("The largest `plan.width` or `plan.height`."),
    max_frames: z.int().positive().optional().describe("Of one clip."),
    max_latent_tokens: z
      .int()
      .positive()
      .optional()
      .describe(
        "Of one clip: (render_width / 32) x (render_height / 32) x ((frames - 1) / 8 + 1), with its keyframes and reference.",
      ),
    max_clips: z
      .int()
      .positive()
      .optional()
      .describe("How many clips it can join into one video. Defaults to any number."),
    input_version: z
      .int()
      .positive()
      .optional()
      .describe("Which input files it decodes. Defaults to 1; 2 adds HDR, animations, AVI, TIFF and more."),
    loras: z.array(LoraName).max(LIMITS.lorasPerOffer).optional().describe("The LoRAs that are installed."),
    lora_modes: z.array(Mode).max(16).optional().describe("The modes that they work in. Defaults to all."),
  })
  .meta({ id: "Offer" });
export type Offer = z.infer<typeof Offer>;

export const PollRequest = z.strictObject({
  agent: AgentIdentity,
  slot: z
    .int()
    .min(0)
    .max(LIMITS.slotsPerAgent - 1)
    .default(0)
    .describe("A slot's new poll replaces its old one."),
  wait: z.number().min(0).max(LIMITS.pollSeconds).default(25),
  private: z.boolean().default(false).describe("Take only your own organization's jobs, and stay unlisted."),
  offers: z.array(Offer).min(1).max(LIMITS.offersPerPoll),
});
export type PollRequest = z.infer<typeof PollRequest>;

export const LeaveRequest = z.strictObject({ agent: AgentIdentity });

export const InputFile = z.object({
  name: z.string().describe("The input field it belongs to, and its name under `/queue/input/`."),
  content_type: z.string(),
  size_bytes: z.int(),
});
export type InputFile = z.infer<typeof InputFile>;

const LEASED = {
  id: z.string(),
  lease: z.string().describe("The credential for every further call about this job."),
  model: z.string(),
  files: z.array(InputFile),
  heartbeat_seconds: z.number(),
};

export const LeasedJob = z
  .discriminatedUnion("kind", [VideoWork.extend(LEASED), ImageWork.extend(LEASED), TextWork.extend(LEASED)])
  .meta({ id: "LeasedJob" });
export type LeasedJob = z.infer<typeof LeasedJob>;

export const Heartbeat = z.strictObject({
  progress: z.number().min(0).max(1).optional(),
  stage: label(50).optional(),
  chunks: z.array(Chunk).optional().describe("Of a streamed reply, in order."),
});
export type Heartbeat = z.infer<typeof Heartbeat>;

export const HeartbeatReply = z.object({
  cancel: z.boolean().describe("Stop, and send no result."),
  next_chunk: z
    .int()
    .optional()
    .describe("For a streamed job: the number to go on from. It can go back, so keep every chunk."),
});
export type HeartbeatReply = z.infer<typeof HeartbeatReply>;

export const OutputName = z
  .string()
  .regex(/^[A-Za-z0-9][\w.-]{0,63}$/, "must be 1 to 64 letters, digits, dots, dashes or underscores");

export const StoredOutput = z.object({ name: z.string(), size_bytes: z.int() });
export type StoredOutput = z.infer<typeof StoredOutput>;

export const PartsRequest = z.strictObject({ size_bytes: z.int().positive() });

export const PartsUpload = z.object({
  upload_id: z.string(),
  part_bytes: z.int().describe("The size of every part but the last."),
});
export type PartsUpload = z.infer<typeof PartsUpload>;

export const Part = z.strictObject({ number: z.int().min(1), etag: z.string().min(1).max(1024) });
export type Part = z.infer<typeof Part>;

export const CompletePartsRequest = z.strictObject({
  parts: z
    .array(Part)
    .min(1)
    .max(LIMITS.outputBytes / LIMITS.partBytes),
});

export const Fault = z
  .enum(["input", "provider"])
  .describe("`input` ends the job at once. `provider` has it tried again, elsewhere if possible.");
export type Fault = z.infer<typeof Fault>;

const FAILURE_MESSAGE_CHARACTERS = 500;

export const JobResult = z.discriminatedUnion("status", [
  z.strictObject({
    status: z.literal("completed"),
    outputs: z
      .array(z.strictObject({ name: OutputName, thumbnail: OutputName.optional() }))
      .max(LIMITS.images)
      .default([]),
    usage: Tokens.partial().optional().describe("For text: what the server counted."),
  }),
  z.strictObject({
    status: z.literal("failed"),
    error: z.strictObject({
      fault: Fault,
      // Cut rather than refused, so that a long traceback cannot leave the job waiting for its lease to lapse.
      message: z
        .string()
        .overwrite((text) => text.slice(0, FAILURE_MESSAGE_CHARACTERS).toWellFormed())
        .describe(`Shown to the buyer, cut to ${FAILURE_MESSAGE_CHARACTERS} characters.`),
    }),
  }),
  z.strictObject({ status: z.literal("released") }),
]);
export type JobResult = z.infer<typeof JobResult>;

export type CompletedResult = Extract<JobResult, { status: "completed" }>;

export const ResultReply = z.object({
  status: z.enum(["completed", "failed", "released"]),
  earned_usd: z.number().describe("After the fee."),
});
export type ResultReply = z.infer<typeof ResultReply>;

export const Acknowledgement = z.object({ ok: z.literal(true) });

import { VIDEO_MODELS } from "@capstan/catalog";
import { LoraName } from "@capstan/protocol";
import { z } from "zod";
import { serverOptions } from "../server.ts";

const LoraPath = z
  .string()
  .regex(
    /\.safetensors$|^camera-control:./,
    'Give the path of a .safetensors file on the mold server, or "camera-control:NAME".',
  );

const Lora = z.preprocess(
  (lora) => (typeof lora === "string" ? { path: lora } : lora),
  z.strictObject({ path: LoraPath, models: z.array(z.enum(VIDEO_MODELS.map(({ id }) => id))).optional() }),
);

export const MoldOptions = z.strictObject({ ...serverOptions, loras: z.record(LoraName, Lora).default({}) });
export type MoldOptions = z.output<typeof MoldOptions>;

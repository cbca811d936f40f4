import { z } from "zod";
import { defineRuntime } from "../../runtime.ts";
import { serverOptions } from "../server.ts";

export const comfyuiRuntime = defineRuntime({
  options: z.strictObject({
    ...serverOptions,
    model: z.string().optional(),
    workflow: z.string().optional(),
    inputs: z.record(z.string(), z.union([z.string(), z.array(z.string())])).optional(),
  }),
  create() {
    throw new Error("The comfyui runtime is not available in this build.");
  },
  usualUrls: ["http://127.0.0.1:8188"],
});

import { z } from "zod";
import { defineRuntime } from "../../runtime.ts";
import { serverOptions } from "../server.ts";

export const commandRuntime = defineRuntime({
  options: z.strictObject(serverOptions),
  create() {
    throw new Error("The command runtime is not available in this build.");
  },
});

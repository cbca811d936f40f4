import { existsSync } from "node:fs";
import { registerHooks } from "node:module";
import { isAbsolute, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { isCommunityId, MODELS } from "@capstan/catalog";
import { LIMITS, Mode, Offer, parseInput, TextMode } from "@capstan/protocol";
import { z } from "zod";
import { messageOf } from "../events.ts";
import { OptionError, RenderError, RuntimeDownError, runtimeFailure } from "../failure.ts";
import { ffmpegPath } from "../ffmpeg.ts";
import type { Runtime, RuntimeDefinition } from "../runtime.ts";

/** Handed to an owner's module, which so needs no import of ours and throws the very errors that the agent knows. */
const TOOLKIT = { z, OptionError, RenderError, RuntimeDownError, runtimeFailure, ffmpegPath };
export type Toolkit = typeof TOOLKIT;

const functionOf = <Shape>() => z.custom<Shape>((value) => typeof value === "function", "must be a function");

const Module = z.object({ default: functionOf<(toolkit: Toolkit) => unknown>() });

const Definition = z.object({
  options: z.instanceof(z.ZodType, { error: "must be a zod schema" }).default(z.strictObject({})),
  create: functionOf<RuntimeDefinition["create"]>(),
});

const Methods = z.object({ describe: functionOf() });
const VideoMethods = Methods.extend({ run: functionOf() });

const BuiltInId = z.enum(MODELS.map(({ id }) => id));

/** Only a text model may have a name of its own. */
const Capability = Offer.omit({ price_usd: true, max_clips: true, input_version: true })
  .extend({ modes: z.array(Mode), loras: z.array(z.string()).optional() })
  .refine(
    ({ model, modes }) =>
      modes.some((mode) => TextMode.safeParse(mode).success)
        ? isCommunityId(model)
        : BuiltInId.safeParse(model).success,
    {
      path: ["model"],
      error: `must be a text model's own name, in lower case, or one of "${BuiltInId.options.join('", "')}"`,
    },
  );

const Description = z.strictObject({
  capabilities: z.array(Capability),
  gpu: z.string().optional(),
  slots: z.int().min(1).max(LIMITS.slotsPerAgent).optional(),
});

const Render = z.object({ path: z.string(), intermediate: z.boolean().optional() });

function returned<Schema extends z.ZodType>(method: string, schema: Schema, value: unknown) {
  if (typeof value !== "object" || value === null) throw new Error(`\`${method}\` must return an object.`);
  try {
    return parseInput(schema, value);
  } catch (error) {
    throw new Error(`In what \`${method}\` returns, ${messageOf(error)}`);
  }
}

/** No compiler has seen an owner's module, so what it returns is parsed. */
function checked(runtime: Runtime): Runtime {
  returned("create", runtime?.runImage || runtime?.runText ? Methods : VideoMethods, runtime);
  return {
    describe: async (signal) => returned("describe", Description, await runtime.describe(signal)),
    run: async (job, context) => returned("run", Render, await runtime.run(job, context)),
    async runChain(job, clips, context) {
      const render = await runtime.runChain?.(job, clips, context);
      return render && returned("runChain", Render, render);
    },
    runImage: async (job, context) => returned("runImage", Render, await runtime.runImage?.(job, context)),
    runText: runtime.runText?.bind(runtime),
    close: async () => runtime.close?.(),
  };
}

/** A package is looked for as if a file beside the configuration had imported it. */
function locate(module: string, baseFolder: string): string {
  const path = resolve(baseFolder, module);
  const isPath = module.startsWith(".") || isAbsolute(module);
  if (existsSync(path) && (isPath || /\.[cm]?[jt]s$/.test(module))) return pathToFileURL(path).href;
  if (isPath) throw new Error(`There is no file ${path}.`);

  const parentURL = pathToFileURL(join(baseFolder, "capstan.toml")).href;
  const hooks = registerHooks({ resolve: (name, context, next) => next(name, { ...context, parentURL }) });
  try {
    return import.meta.resolve(module);
  } catch {
    throw new Error(`It is neither a file nor an installed package in ${baseFolder}.`);
  } finally {
    hooks.deregister();
  }
}

/** Loads an owner's own runtime from a file or a package, whose default export takes the toolkit. */
export async function loadCustom(module: string, baseFolder: string): Promise<RuntimeDefinition> {
  try {
    const exported = Module.safeParse(await import(locate(module, baseFolder)));
    if (!exported.success) throw new Error("Its default export must be a function.");
    const { options, create } = returned("default", Definition, await exported.data.default(TOOLKIT));
    return { options, create: async (...args) => checked(await create(...args)) };
  } catch (error) {
    throw new OptionError(["module"], `Cannot load ${module}. ${messageOf(error)}`);
  }
}

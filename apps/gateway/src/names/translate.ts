// Turns a model's name and its fields, as any service writes them, into a generation request.
import {
  findAlias,
  isCommunityId,
  type ModelAlias,
  type ModelSpec,
  modelNamed,
  noSuchModel,
  wrongKind,
} from "@capstan/catalog";
import {
  GenerationRequest,
  ImageInput,
  type Kind,
  parseInput,
  TEXT_INPUTS,
  type TextMode,
  VideoInput,
} from "@capstan/protocol";
import type { Fields } from "../platform/fields.ts";
import { Draft, type Unhonoured } from "./draft.ts";
import { applyDefaults, joinSides } from "./picture.ts";
import { renameFields } from "./rename.ts";
import { FIELD_TABLES, REQUEST_FIELDS } from "./table.ts";
import { convertTextFields } from "./text.ts";
import { convertVideoFields } from "./video.ts";

export interface TranslateOptions {
  /** What to do with a field that cannot be honoured. Only a route that once ignored such fields may warn. */
  unhonoured: Unhonoured;
  /**
   * What the route serves, where "media" is video or images. A name that could be a community text model's, such as
   * `flux-schnell`, is an alias only on a route that serves no text.
   */
  serves?: Kind | "media";
  /** The mode of a text route. Without it the fields decide. */
  textMode?: TextMode;
  /** Whether the fields came inside `input`. Otherwise they may include `webhook_url`, `routing` and the like. */
  isNested?: boolean;
  /** The route's own defaults. An alias has those of its service instead. */
  defaults?: ModelAlias["defaults"];
  /** On a route that warns, the names under which a webhook that cannot be called is refused all the same. */
  requiredWebhooks?: string[];
}

/** These are the fields of a `TranslatedRequest` that the table decides. */
export interface Translation {
  /** A generation request that has not been validated yet. Its `model` is the id of the model that will run. */
  request: Fields & { model: string; input: Fields };
  /** Maps Capstan's field names to the client's. */
  names: Record<string, string>;
  warnings: string[];
  isWebhookOptional: boolean;
}

/** Returns the model that a name stands for. It refuses one that the route does not serve. */
export function findServedModel(
  name: string,
  serves?: Kind | "media",
): { model: ModelSpec; alias?: ModelAlias } {
  const alias = findAlias(name, { mayBeText: serves === undefined || serves === "text" });
  const model = modelNamed(alias?.model ?? name);
  if (serves === undefined || model.kind === serves || (serves === "media" && model.kind !== "text"))
    return { model, alias };
  // Any unknown name could be a community model. On a route for another kind, it is a misspelling.
  throw isCommunityId(model.id) || serves === "media"
    ? noSuchModel(name, "model")
    : wrongKind(model, serves, "model");
}

function listInputFields({ kind }: ModelSpec, fields: Fields, textMode: TextMode | undefined): string[] {
  if (kind === "video") return Object.keys(VideoInput.shape);
  if (kind === "image") return [...Object.keys(ImageInput.shape), "n"];
  const mode = textMode ?? ("messages" in fields ? "chat" : "input" in fields ? "embedding" : "completion");
  return Object.keys(TEXT_INPUTS[mode].shape);
}

const VIDEO_NAMES = new Set([...Object.keys(VideoInput.shape), "num_frames", "generate_audio", "video_size"]);

/** Any unknown name could be a text model. With a video's fields, it is more likely a misspelt video model. */
function refuseMisspeltVideoModel(model: ModelSpec, fields: Fields, own: string[]): void {
  const isForVideo = (name: string) =>
    VIDEO_NAMES.has(name) && !own.includes(name) && name !== "prompt" && fields[name] !== null;
  if (Object.keys(fields).some(isForVideo)) throw noSuchModel(model.id, "model");
}

const isWebhookOptional = (draft: Draft, requiredWebhooks: string[] = []): boolean =>
  draft.unhonoured === "warn" && !requiredWebhooks.includes(draft.nameOf("webhook_url"));

function toTranslation(draft: Draft, model: ModelSpec, { requiredWebhooks }: TranslateOptions): Translation {
  const isBesideInput = (field: string) =>
    Object.hasOwn(REQUEST_FIELDS, field) || (field === "n" && model.kind === "image");
  const entries = [...draft.values];
  const names = [...draft.sentAs].map(([field, name]) => [
    isBesideInput(field) ? field : `input.${field}`,
    draft.prefix + name,
  ]);
  return {
    request: {
      model: model.id,
      ...Object.fromEntries(entries.filter(([field]) => isBesideInput(field))),
      input: Object.fromEntries(entries.filter(([field]) => !isBesideInput(field))),
    },
    names: { ...(draft.prefix === "" && { input: "" }), ...Object.fromEntries(names) },
    warnings: draft.warnings,
    isWebhookOptional: isWebhookOptional(draft, requiredWebhooks),
  };
}

/**
 * Translates a request. `fields` must not include `model`, or any field that the route itself acts on, such as
 * `stream`. It throws a refusal, in the client's own names, for an unknown model and for fields that disagree.
 */
export function translateRequest(modelName: unknown, fields: Fields, options: TranslateOptions): Translation {
  const { unhonoured, serves, textMode, isNested = false, defaults = {} } = options;
  const { model, alias } = findServedModel(
    parseInput(GenerationRequest.shape.model, modelName, "model"),
    serves,
  );
  const own = listInputFields(model, fields, textMode);
  if (model.kind === "text" && serves === undefined) refuseMisspeltVideoModel(model, fields, own);

  const table = FIELD_TABLES[model.kind];
  const aliases = { ...REQUEST_FIELDS, ...table.aliases };
  for (const [name, field] of Object.entries(alias?.fields ?? {}))
    aliases[field] = [...(aliases[field] ?? []), name];
  const draft = new Draft(unhonoured, isNested ? "input." : "");
  if (alias?.warning) draft.warn(alias.warning);
  renameFields(draft, fields, isNested ? own : [...own, ...Object.keys(REQUEST_FIELDS)], {
    ...table,
    aliases,
  });

  joinSides(draft);
  if (model.kind === "video") convertVideoFields(draft, model, alias, defaults);
  else applyDefaults(draft, alias?.defaults ?? defaults);
  if (model.kind === "text") convertTextFields(draft);
  return toTranslation(draft, model, options);
}

/** Translates the fields that stand beside `input`, for a route that nests its input. */
export function translateBesideInput(
  fields: Fields,
  { unhonoured, requiredWebhooks }: Pick<TranslateOptions, "unhonoured" | "requiredWebhooks">,
): Omit<Translation, "request"> & { request: Fields } {
  const draft = new Draft(unhonoured, "");
  const table = { aliases: REQUEST_FIELDS, converted: [], unset: {}, missing: [] };
  renameFields(draft, fields, Object.keys(REQUEST_FIELDS), table);
  return {
    request: Object.fromEntries(draft.values),
    names: Object.fromEntries(draft.sentAs),
    warnings: draft.warnings,
    isWebhookOptional: isWebhookOptional(draft, requiredWebhooks),
  };
}

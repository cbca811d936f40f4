import { CapstanError, nearestName, TextMode, toMicros } from "@capstan/protocol";
import { IMAGE_MODELS } from "./image-models.ts";
import type { ImageSpec, ModelSpec, Pool, TextSpec, VideoSpec } from "./spec.ts";
import { VIDEO_MODELS } from "./video-models.ts";

/** The built-in models. */
export const MODELS: readonly (VideoSpec | ImageSpec)[] = [...VIDEO_MODELS, ...IMAGE_MODELS];

export const POOLS: readonly Pool[] = ["media", "text"];

const BY_ID = new Map(MODELS.map((model) => [model.id, model]));

/** Stands for the owner of a community model whose name has none. */
export const NO_OWNER = "community/";

/** So that no provider can pass a model off as one of theirs, and a misspelt id is not taken for a new model. */
const RESERVED_OWNERS = [NO_OWNER, ...MODELS.map(({ id }) => id.slice(0, id.indexOf("/") + 1))];
const COMMUNITY_ID = /^(?!.*\.\.)([a-z0-9][\w.-]{0,63}\/)?[a-z0-9][\w.:-]{0,127}$/;

const normalized = (id: string): string => id.trim().toLowerCase();

/** `served` lists the community models, where one of those could have been meant. */
export function noSuchModel(id: string, param: string, served?: string[]): CapstanError {
  const nearest = nearestName(id, [...BY_ID.keys(), ...(served ?? [])]);
  const cure = nearest ? `Did you mean \`${nearest}\`?` : "GET /v1/models lists them all.";
  const message = `There is no model \`${id.slice(0, 200)}\`${served ? ", and no provider is serving one of that name" : ""}. ${cure}`;
  return new CapstanError("model_not_found", message, { param });
}

/** A built-in model. Ignores case. Throws `model_not_found`, with the nearest id, blaming `param`. */
export function findModel(id: string, param = "model"): VideoSpec | ImageSpec {
  const model = BY_ID.get(normalized(id));
  if (!model) throw noSuchModel(id, param);
  return model;
}

export function findVideoModel(id: string, param = "model"): VideoSpec {
  const model = findModel(id, param);
  if (model.kind === "video") return model;
  throw new CapstanError("invalid_input", `${model.id} does not make video.`, { param });
}

export const isCommunityId = (id: string): boolean =>
  COMMUNITY_ID.test(id) && !RESERVED_OWNERS.some((owner) => id.startsWith(owner));

const communityModel = (id: string): TextSpec => ({
  id,
  name: id,
  description: "A community model. Its providers chose its name, and nothing checks what they run.",
  listed: "2026-12-20",
  kind: "text",
  pool: "text",
  unit: "million_tokens",
  modes: TextMode.options,
  license: null,
  listPrice: { input: toMicros(0.2), unit: toMicros(0.6) },
  typical: { quantity: 0.0005, secondsPerUnit: 20_000 },
});

/** As `findModel`, but any other usable name is a community text model, whether or not anyone serves it. */
export const modelNamed = (id: string, param = "model"): ModelSpec =>
  isCommunityId(normalized(id)) ? communityModel(normalized(id)) : findModel(id, param);

import { CapstanError, nearestName } from "@capstan/protocol";
import { type BuiltInModel, MODELS, type ModelSpec } from "./kinds/index.ts";
import { communityModel } from "./kinds/text/models.ts";
import type { VideoSpec } from "./kinds/video/spec.ts";
import { MODEL_ALIASES, type ModelAlias } from "./model-aliases.ts";

const BY_ID = new Map(MODELS.map((model) => [model.id, model]));
const ALIASES = new Map(MODEL_ALIASES.map((alias) => [alias.name, alias]));

/** The prefix that stands in for the owner of a community model whose name has none. */
export const NO_OWNER = "community/";

/**
 * A community model may not use these owners. That stops a provider from passing its model off as a built-in one,
 * and a misspelt id from being taken for a new model.
 */
const RESERVED_OWNERS = [NO_OWNER, ...MODELS.map(({ id }) => id.slice(0, id.indexOf("/") + 1))];
const COMMUNITY_ID = /^(?!.*\.\.)([a-z0-9][\w.-]{0,63}\/)?[a-z0-9][\w.:-]{0,127}$/;

export const normalizeId = (id: string): string => id.trim().toLowerCase();

/** For a near miss of an alias it suggests the real model, unless the alias also chooses a mode. */
function suggestModel(id: string, served: string[]): string | undefined {
  const nearest = nearestName(id, [...BY_ID.keys(), ...served, ...ALIASES.keys()]);
  const alias = nearest === undefined || served.includes(nearest) ? undefined : ALIASES.get(nearest);
  return alias && (!alias.mode || alias.name === normalizeId(id)) ? alias.model : nearest;
}

/**
 * Builds a `model_not_found` error that suggests the nearest id. Pass `served`, the ids of the community models,
 * where the caller could have meant one of those.
 */
export function noSuchModel(id: string, param: string, served?: string[]): CapstanError {
  const nearest = suggestModel(id, served ?? []);
  const advice = nearest ? `Did you mean \`${nearest}\`?` : "GET /v1/models lists them all.";
  const message = `There is no model \`${id.slice(0, 200)}\`${served ? ", and no provider is serving one of that name" : ""}. ${advice}`;
  return new CapstanError("model_not_found", message, { param });
}

/** Finds a built-in model, ignoring case. Otherwise it throws `model_not_found` for the field `param`. */
export function findModel(id: string, param = "model"): BuiltInModel {
  const model = BY_ID.get(normalizeId(id));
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

/**
 * Finds another service's name for a model. Where the name may be a text model's, an alias that is also a valid
 * community id is not found, so that it never hides a model that a provider serves.
 */
export function findAlias(name: string, { mayBeText }: { mayBeText: boolean }): ModelAlias | undefined {
  const id = normalizeId(name);
  return mayBeText && isCommunityId(id) ? undefined : ALIASES.get(id);
}

/** Works like `findModel`, but takes any other valid name for a community model, whether or not anyone serves it. */
export const modelNamed = (id: string, param = "model"): ModelSpec =>
  isCommunityId(normalizeId(id)) ? communityModel(normalizeId(id)) : findModel(id, param);

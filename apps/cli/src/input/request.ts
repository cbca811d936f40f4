import { findAlias, isCommunityId, MODELS, modelNamed } from "@capstan/catalog";
import type { GenerationInput, GenerationParams } from "@capstan/sdk";
import { findKind } from "../kinds/index.ts";
import type { Fields, KindModule } from "../kinds/kind.ts";

/** Finds a model's kind in the catalog, without asking the gateway. */
export function findModelKind(model: string): KindModule {
  const id = findAlias(model, { mayBeText: true })?.model ?? model.toLowerCase();
  const spec = isCommunityId(id.trim()) ? modelNamed(id) : MODELS.find((each) => each.id === id);
  return findKind(spec?.kind);
}

/** The input is not checked here, because only the gateway knows what a model takes. */
export function buildRequest(model: string, fields: Fields): GenerationParams {
  const { input, ...count } = findModelKind(model).toRequest(fields);
  return { model, input: input as GenerationInput, ...count };
}

import { CapstanError, nearestName } from "@capstan/protocol";
import { MODELS } from "./models.ts";
import type { ModelSpec, Pool } from "./spec.ts";

const BY_ID = new Map(MODELS.map((model) => [model.id, model]));

export const POOLS: readonly Pool[] = [...new Set(MODELS.map((model) => model.pool))];

/** Ignores case. Throws `model_not_found`, with the nearest id, blaming `param`. */
export function findModel(id: string, param = "model"): ModelSpec {
  const model = BY_ID.get(id.trim().toLowerCase());
  if (model) return model;
  const nearest = nearestName(id, [...BY_ID.keys()]);
  const cure = nearest ? `Did you mean \`${nearest}\`?` : "GET /v1/models lists them all.";
  throw new CapstanError("model_not_found", `There is no model \`${id.slice(0, 200)}\`. ${cure}`, { param });
}

import { findModel } from "@capstan/catalog";
import type { Mode } from "@capstan/protocol";
import type { Capability } from "../../runtime.ts";
import type { Api, NodeType } from "./api.ts";
import { problemsOf } from "./check.ts";
import type { Repertoire, Shot } from "./graph.ts";

const MAX_PROBLEMS_SHOWN = 5;
const PLAN = { width: 768, height: 512, render_width: 768, render_height: 512, frames: 97, fps: 24 };

function sampleShot({ model, loras = [] }: Capability, mode: Mode): Shot {
  const spec = findModel(model);
  const recipe = spec.kind === "video" ? spec.recipe : undefined;
  const input = {
    prompt: "a sample",
    seed: 0,
    audio: true,
    loras: loras.slice(0, 1).map((name) => ({ name, scale: 1 })),
    ...(recipe?.name === "guided" && { steps: recipe.steps.default, guidance: recipe.guidance.default }),
  };
  const images = mode.startsWith("text_") ? [] : [{ path: "sample.png", frame: 0, strength: 1 }];
  return { model, mode, input, plan: PLAN, images };
}

/** Checks a graph for each model and mode against the server's nodes, so that no buyer's job finds the mistake. */
export async function rehearse(repertoire: Repertoire, api: Api, signal: AbortSignal): Promise<void> {
  const graphs = repertoire.capabilities.flatMap((capability) =>
    capability.modes.map((mode) => repertoire.graphOf(sampleShot(capability, mode))),
  );
  const types = new Map<string, NodeType>();
  for (const name of new Set(
    graphs.flatMap((graph) => Object.values(graph).map((node) => node.class_type)),
  )) {
    const type = await api.nodeType(name, signal);
    if (type) types.set(name, type);
  }
  const problems = new Set(
    graphs.flatMap((graph) => [...problemsOf(graph, types, repertoire.mapped)].map(repertoire.explain)),
  );
  if (problems.size === 0) return;
  throw new Error(
    [`${api.label} cannot run the graph.`, ...[...problems].slice(0, MAX_PROBLEMS_SHOWN)].join("\n"),
  );
}

import type { ImageSpec, VideoSpec } from "@capstan/catalog";
import type { Mode } from "@capstan/protocol";
import { OptionError } from "../../failure.ts";
import { MAX_AUDIO_FRAMES } from "./bounds.ts";
import type { Repertoire } from "./graph.ts";
import { type InputsOption, patched, targetsOf } from "./inputs-map.ts";
import { checkLength, secondsRuleOf } from "./length.ts";
import { readWorkflowFile } from "./workflow-file.ts";

/** A graph that loads an image uses one in every render, unless it has a switch to do without. */
function modesOf(inputs: InputsOption, kind: "video" | "image"): Mode[] {
  if (!("image" in inputs)) return [`text_to_${kind}`];
  return "no_image" in inputs ? [`text_to_${kind}`, `image_to_${kind}`] : [`image_to_${kind}`];
}

/** The owner's own graph, serving one model. */
export async function loadWorkflow(
  path: string,
  inputs: InputsOption,
  model: VideoSpec | ImageSpec,
): Promise<Repertoire> {
  const file = await readWorkflowFile(path).catch((error: Error) => {
    throw new OptionError(["workflow"], error.message);
  });
  const { graph, mistakeAt } = file;
  const targets = targetsOf(inputs, graph, model);
  checkLength(file, targets);
  const seconds = secondsRuleOf(graph, targets);
  // ComfyUI checks the range of a value that is given, and not of one that comes by a wire.
  const setsAudioFrames = targets.some(
    ({ field, node }) => field === "frames" && graph[node]?.class_type === "LTXVEmptyLatentAudio",
  );
  const modes = modesOf(inputs, model.kind);
  return {
    capabilities: [{ model: model.id, modes, ...(setsAudioFrames && { max_frames: MAX_AUDIO_FRAMES }) }],
    roundsUpToSeconds: "seconds" in inputs && seconds.isWhole,
    mapped: targets,
    graphOf: (shot) => patched(graph, targets, shot, seconds),
    explain({ node, input, message }) {
      const key = node === undefined ? [] : [node, ...(input ? ["inputs", input] : [])];
      const target = targets.find((each) => each.node === node && each.input === input);
      const cure = target
        ? `Map \`inputs.${target.field}\` to another input.`
        : "Make the workflow run in ComfyUI, and export it again.";
      return `${mistakeAt(key, message)} ${cure}`;
    },
  };
}

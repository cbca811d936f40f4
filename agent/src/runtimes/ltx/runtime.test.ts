import { findModel } from "@capstan/catalog";
import { expect, test } from "vitest";
import { workerArguments } from "./runtime.ts";

const argumentsFor = (model: string, options = {}) =>
  workerArguments(findModel(model), { model, ...options });

test("the full LTX-2.5 loads its own transformer, from the hub and from an owner's copy", () => {
  const rest = ["--recipe=guided", "--transformer-subfolder=transformer_full"];
  expect(argumentsFor("lightricks/ltx-2.5")).toEqual(["--checkpoint=Lightricks/LTX-2.5-Diffusers", ...rest]);
  expect(argumentsFor("lightricks/ltx-2.5", { checkpoint: "/weights" })).toEqual([
    "--checkpoint=/weights",
    ...rest,
  ]);
});

test("an owner's checkpoint brings no download of an upsampler", () => {
  expect(argumentsFor("lightricks/ltx-2.3-distilled").join()).toContain("--upsampler=");
  expect(argumentsFor("lightricks/ltx-2.3-distilled", { checkpoint: "/weights" })).toEqual([
    "--checkpoint=/weights",
    "--recipe=distilled",
  ]);
});

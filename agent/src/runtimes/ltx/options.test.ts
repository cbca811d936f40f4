import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { testFolder } from "../../../test/studio.ts";
import { LtxOptions, launchOf } from "./options.ts";

const launchFor = (model: string, options = {}, baseFolder = testFolder()) =>
  launchOf(LtxOptions.parse({ model: `lightricks/${model}`, ...options }), baseFolder);

test("the full LTX-2.5 loads its own transformer, from the hub and from an owner's copy", () => {
  const rest = ["--recipe=guided", "--transformer-subfolder=transformer_full"];
  expect(launchFor("ltx-2.5").flags).toEqual(["--checkpoint=Lightricks/LTX-2.5-Diffusers", ...rest]);
  expect(launchFor("ltx-2.5", { checkpoint: "/weights" }).flags).toEqual(["--checkpoint=/weights", ...rest]);
});

test("an owner's checkpoint brings no download of an upsampler", () => {
  expect(launchFor("ltx-2.3-distilled").flags.join()).toContain("--upsampler=");
  expect(launchFor("ltx-2.3-distilled", { checkpoint: "/weights" }).flags).toEqual([
    "--checkpoint=/weights",
    "--recipe=distilled",
  ]);
});

test("folders are relative to the configuration, and hub ids and program names are left alone", () => {
  const base = testFolder();
  for (const name of ["weights", "loras"]) mkdirSync(join(base, name));
  const options = { checkpoint: "weights", upsampler: "someone/upsampler", loras: "loras" };
  expect(launchFor("ltx-2-distilled", { ...options, python: "venv/bin/python" }, base)).toMatchObject({
    python: join(base, "venv/bin/python"),
    flags: [
      `--checkpoint=${join(base, "weights")}`,
      "--recipe=distilled",
      "--upsampler=someone/upsampler",
      `--loras=${join(base, "loras")}`,
    ],
  });
  expect(launchFor("ltx-2", { python: "python3.12" }).python).toBe("python3.12");
});

test("each part of the memory profile can be set, even to off", () => {
  const { flags } = launchFor("ltx-2", { offload: "none", quantization: "fp8", tiling: false });
  expect(flags.slice(2)).toEqual(["--offload=none", "--quantization=fp8", "--tiling=off"]);
});

test.each([
  ["model", "ltx-video-0.9.8-13b", {}, /cannot serve .* Choose from: lightricks\/ltx-2\.5-distilled/],
  ["loras", "ltx-2", { loras: "mistyped" }, /There is no folder .*mistyped/],
])("a mistake in `%s` is reported under that key", (key, model, options, message) => {
  expect(() => launchFor(model, options)).toThrow(
    expect.objectContaining({ key: [key], message: expect.stringMatching(message) }),
  );
});

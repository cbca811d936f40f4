import { expect, test } from "vitest";
import { parseTarget } from "./target.ts";

const REQUEST = "https://queue.fal.run/fal-ai/ltx-2.3/requests/gen_1";

test.each([
  [
    "POST",
    "https://queue.fal.run/fal-ai/ltx-2.3/text-to-video/fast?fal_webhook=https%3A%2F%2Fa.example%2F%3Fb%3D1",
    {
      call: "submit",
      model: "fal-ai/ltx-2.3/text-to-video/fast",
      query: { fal_webhook: "https://a.example/?b=1" },
    },
  ],
  ["POST", "https://fal.run/fal-ai/flux/schnell/", { call: "run", model: "fal-ai/flux/schnell" }],
  ["GET", `${REQUEST}/status?logs=1`, { call: "status", id: "gen_1", query: { logs: "1" } }],
  ["GET", `${REQUEST}/status/stream`, { call: "stream", id: "gen_1" }],
  ["GET", REQUEST, { call: "result", id: "gen_1" }],
  ["PUT", `${REQUEST}/cancel`, { call: "cancel", id: "gen_1" }],
  ["POST", "https://rest.fal.ai/storage/upload/initiate?storage_type=fal-cdn-v3", { call: "upload" }],
  ["POST", "https://rest.alpha.fal.ai/storage/upload/initiate-multipart", { call: "multipartUpload" }],
])("%s %s is understood", (method, url, target) => {
  expect(parseTarget(method, url)).toMatchObject(target);
});

test.each([
  ["POST", "https://rest.fal.ai/tokens/"],
  ["POST", "https://falxrun/fal-ai/flux"],
  ["POST", "https://fal.run.example.com/fal-ai/flux"],
  ["POST", `https://fal.run/fal-ai/${"a".repeat(400)}`],
  // These would let a key that may only read, such as a master key, submit a job.
  ["GET", "https://fal.run/fal-ai/flux/schnell"],
  ["PUT", "https://queue.fal.run/fal-ai/flux/schnell"],
])("%s %s is refused", (method, url) => {
  expect(() => parseTarget(method, url)).toThrow("Capstan has nothing in place of");
});

test.each([null, "", "/fal-ai/flux"])("the header %j is not a URL", (header) => {
  expect(() => parseTarget("POST", header)).toThrow("`proxyUrl`");
});

import type { Behaviour } from "../contract.ts";
import { mp4Of, pngOf } from "../studio.ts";
import { listen, reply } from "./loopback.ts";

const MODELS = [
  ...["2.3-22b", "2-19b"].flatMap((size) => [`ltx-${size}-distilled:fp8`, `ltx-${size}-dev:fp8`]),
  ...["0.9.6", "0.9.8-2b-distilled", "0.9.8-13b-dev", "0.9.8-13b-distilled"].map(
    (name) => `ltx-video-${name}:bf16`,
  ),
  "flux-dev:q8",
  "flux-schnell:q8",
];
const LTX2_ONLY = ["keyframes", "audio_file", "source_video", "enable_audio", "retake_range", "pipeline"];
const PIPELINES = [
  "one-stage",
  "two-stage",
  "two-stage-hq",
  "distilled",
  "ic-lora",
  "keyframe",
  "a2-vid",
  "retake",
];
const MAX_BODY_BYTES = 64 * 2 ** 20;

const familyOf = (name: string) =>
  /^ltx-video/.test(name) ? "ltx-video" : /^ltx/.test(name) ? "ltx2" : "flux";
const isPngOrJpeg = (base64: string) => /^(iVBORw0KGgo|\/9j\/)/.test(base64);
const firstBroken = (rules: Record<string, unknown>) => Object.keys(rules).find((rule) => !rules[rule]);

const sharedRules = (body) => ({
  "required fields": ["model", "width", "height", "steps"].every((field) => field in body),
  "sides of 16": body.width % 16 === 0 && body.height % 16 === 0,
  "1.8 megapixels": body.width * body.height <= 1_800_000,
  steps: body.steps >= 1 && body.steps <= 100,
});

function clipProblem(body) {
  const { frames = 97, keyframes, loras, pipeline } = body;
  return firstBroken({
    ...sharedRules(body),
    prompt: body.prompt?.trim(),
    output_format: body.output_format === (familyOf(body.model) === "flux" ? "png" : "mp4"),
    frames: frames % 8 === 1 && frames <= 257,
    "LTX-2 only": familyOf(body.model) === "ltx2" || LTX2_ONLY.every((field) => !(field in body)),
    source_image: body.source_image === undefined || isPngOrJpeg(body.source_image),
    keyframes:
      !keyframes ||
      (keyframes.length && keyframes.every((each) => each.frame < frames && isPngOrJpeg(each.image))),
    loras:
      !loras || (loras.length && loras.every(({ path }) => /\.safetensors$|^camera-control:/.test(path))),
    pipeline: !pipeline || PIPELINES.includes(pipeline),
    "two keyframes": pipeline !== "keyframe" || keyframes?.length >= 2,
    "a2-vid": pipeline !== "a2-vid" || (body.audio_file && body.width % 64 === 0 && body.height % 64 === 0),
    retake:
      pipeline !== "retake" ||
      (body.source_video && body.retake_range?.end_seconds > body.retake_range?.start_seconds),
    "ic-lora": pipeline !== "ic-lora" || (body.source_video && loras),
  });
}

function chainProblem(body) {
  const { stages = [], motion_tail_frames = 4 } = body;
  return firstBroken({
    ...sharedRules(body),
    guidance: "guidance" in body,
    "LTX-2 distilled": familyOf(body.model) === "ltx2" && body.model.includes("distilled"),
    "16 stages": stages.length >= 1 && stages.length <= 16,
    "stage frames": stages.every(({ frames }) => frames % 8 === 1 && frames > motion_tail_frames),
    "stage loras": stages.every(({ loras }) => !loras),
  });
}

interface Setup {
  behaviour?: Behaviour | "queue_full";
  downloaded?: string[];
  apiKey?: string;
  hasChains?: boolean;
}

/** mold 0.9, as its source behaves. */
export async function startMold(setup: Setup = {}) {
  const { downloaded = ["ltx-2.3-22b-distilled:fp8"], apiKey, hasChains = true } = setup;
  let next = setup.behaviour;
  const mold = { requests: [], busy: false };

  async function render(body, isChain: boolean, response) {
    const behaviour = next;
    next = "success";
    if (behaviour === "queue_full") return reply(response, 503, { error: "full", code: "QUEUE_FULL" });
    const send = (event: string, data: object) =>
      new Promise((sent) => response.write(`event: ${event}\ndata: ${JSON.stringify(data)}\n\n`, sent));
    mold.busy = true;
    response.writeHead(200, { "content-type": "text/event-stream" }).write(": ping\n\n");
    await send("progress", { type: "stage_start", name: "Loading /home/owner/gemma" });
    await send("progress", { type: "preview", image: "" });
    const isPlaceholder = body.loras && body.pipeline !== "ic-lora";
    const passes = isChain || isPlaceholder ? [] : [8, 3];
    for (const total of passes)
      for (let step = 1; step <= total; step++) await send("progress", { type: "denoise_step", step, total });
    for (const stage_idx of body.stages?.keys() ?? [])
      await send("progress", { type: "stage_done", stage_idx });
    // Closing the stream cancels nothing, so it stays busy.
    if (behaviour === "hang") return;

    const tail = body.motion_tail_frames ?? 4;
    const frames = body.stages?.reduce((sum, stage) => sum + stage.frames - tail, tail) ?? body.frames;
    const look = { source: behaviour === "black" ? "color" : "testsrc2", sound: body.enable_audio === true };
    const bytes =
      behaviour === "garbage"
        ? Buffer.from("no video")
        : await (body.output_format === "png"
            ? pngOf(body.width, body.height)
            : mp4Of({ ...body, frames }, look));
    mold.busy = false;
    if (behaviour === "crash") return server.dropConnections();
    if (behaviour === "out_of_memory")
      await send("error", { message: "DriverError(CUDA_ERROR_OUT_OF_MEMORY) loading /home/owner/ltx" });
    else await send("complete", { [isChain ? "video" : "image"]: bytes.toString("base64"), format: "mp4" });
    response.end();
  }

  const server = await listen((request, bytes, response) => {
    const [path] = request.url.split("?");
    if (request.headers["x-api-key"] !== apiKey) return reply(response, 401, { code: "UNAUTHORIZED" });
    if (path === "/api/status")
      return reply(response, 200, { busy: mold.busy, gpu_info: { name: "RTX 4090" } });
    if (path === "/api/models") {
      const listed = MODELS.map((name) => ({
        ...{ name, family: familyOf(name), downloaded: downloaded.includes(name) },
        ...{ is_loaded: name === downloaded[0], default_steps: 8, default_guidance: 3 },
      }));
      return reply(response, 200, listed);
    }
    if (path === "/api/capabilities/chain-limits" && hasChains)
      return reply(response, 200, { frames_per_clip_cap: 97, max_stages: 16 });
    const isChain = hasChains && path === "/api/generate/chain/stream";
    if (!isChain && path !== "/api/generate/stream") return response.writeHead(404).end();
    if (bytes.length > MAX_BODY_BYTES) return response.writeHead(413).end("too large");

    const body = JSON.parse(bytes);
    if (!downloaded.includes(body.model)) return reply(response, 404, { code: "MODEL_NOT_FOUND" });
    const error = isChain ? chainProblem(body) : clipProblem(body);
    if (error) return reply(response, 422, { error, code: "VALIDATION_ERROR" });
    mold.requests.push(body);
    return render(body, isChain, response);
  });
  const finish = () => {
    next = "success";
    mold.busy = false;
  };
  return Object.assign(mold, server, { finish });
}

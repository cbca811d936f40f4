import type { Graph, Link, Shot } from "./graph.ts";
import type { Weights } from "./weights.ts";

/** The noise levels that are trained into the distilled weights. */
const FIRST_SIGMAS = "1.0, 0.99375, 0.9875, 0.98125, 0.975, 0.909375, 0.725, 0.421875, 0.0";
const REFINING_SIGMAS = "0.909375, 0.725, 0.421875, 0.0";
const DISTILLED_LORA_STRENGTH = 0.5;
const GUIDED_SCHEDULE = { max_shift: 2.05, base_shift: 0.95, terminal: 0.1 };
/** LTX learned from compressed video, and barely moves an image that is too clean. */
const IMAGE_CRF = 18;
/** The least that EmptyLTXVLatentVideo takes. */
const MIN_SIDE_PIXELS = 64;
const DECODE_TILES = { tile_size: 768, overlap: 64, temporal_size: 4096, temporal_overlap: 4 };

interface Latents {
  video: Link;
  audio: Link;
}

/** LTX-2 and LTX-2.3 in core nodes alone. */
class LtxGraph {
  readonly nodes: Graph = {};
  readonly #shot: Shot;
  readonly #model: Link;
  readonly #vae: Link;
  readonly #audioVae: Link;
  readonly #text: { positive: Link; negative: Link };

  constructor(shot: Shot, weights: Weights) {
    this.#shot = shot;
    const { checkpoint: ckpt_name, textEncoder: text_encoder } = weights;
    const [checkpoint] = this.#add("checkpoint", "CheckpointLoaderSimple", { ckpt_name });
    this.#model = this.#withLoras([checkpoint, 0], weights);
    this.#vae = [checkpoint, 2];
    this.#audioVae = this.#add("audio_vae", "LTXVAudioVAELoader", { ckpt_name });
    const clip = this.#add("clip", "LTXAVTextEncoderLoader", { text_encoder, ckpt_name, device: "default" });
    const [text] = this.#add("text", "LTXVConditioning", {
      positive: this.#add("positive", "CLIPTextEncode", { clip, text: shot.input.prompt }),
      negative: this.#add("negative", "CLIPTextEncode", { clip, text: shot.input.negative_prompt ?? "" }),
      frame_rate: shot.plan.fps,
    });
    this.#text = { positive: [text, 0], negative: [text, 1] };
    this.#save(this.#render(weights));
  }

  /** Returns the node's first output. */
  #add(id: string, class_type: string, inputs: Record<string, unknown>): Link {
    this.nodes[id] = { class_type, inputs };
    return [id, 0];
  }

  #withLoras(base: Link, { distilledLora, loras }: Weights): Link {
    const asked = (this.#shot.input.loras ?? []).map(({ name, scale }) => ({ file: loras.get(name), scale }));
    const all = distilledLora ? [{ file: distilledLora, scale: DISTILLED_LORA_STRENGTH }, ...asked] : asked;
    return all.reduce(
      (model, { file, scale }, index) =>
        this.#add(`lora_${index}`, "LoraLoaderModelOnly", { model, lora_name: file, strength_model: scale }),
      base,
    );
  }

  #render({ upscaler }: Weights): Latents {
    // The catalog gives steps to a guided model's jobs, and to no others.
    const { steps } = this.#shot.input;
    if (steps !== undefined) {
      // Stretched, a schedule of one step would start at its terminal level, with almost no noise.
      const schedule = { steps, stretch: steps > 1, ...GUIDED_SCHEDULE };
      return this.#sample("first", this.#empty(1), this.#add("sigmas", "LTXVScheduler", schedule));
    }
    const sigmas = this.#add("sigmas", "ManualSigmas", { sigmas: FIRST_SIGMAS });
    const { render_width, render_height } = this.#shot.plan;
    const canHalve = Math.min(render_width, render_height) / 2 >= MIN_SIDE_PIXELS;
    if (!upscaler || !canHalve) return this.#sample("first", this.#empty(1), sigmas);

    const draft = this.#sample("first", this.#empty(1 / 2), sigmas);
    const video = this.#add("upscale", "LTXVLatentUpsampler", {
      samples: draft.video,
      upscale_model: this.#add("upscaler", "LatentUpscaleModelLoader", { model_name: upscaler }),
      vae: this.#vae,
    });
    const refining = this.#add("refining_sigmas", "ManualSigmas", { sigmas: REFINING_SIGMAS });
    return this.#sample("second", { video, audio: draft.audio }, refining);
  }

  #empty(scale: number): Latents {
    const { render_width, render_height, frames, fps } = this.#shot.plan;
    const size = { width: render_width * scale, height: render_height * scale };
    const sound = { frames_number: frames, frame_rate: fps, audio_vae: this.#audioVae };
    return {
      video: this.#add("empty_video", "EmptyLTXVLatentVideo", { ...size, length: frames, batch_size: 1 }),
      audio: this.#add("empty_audio", "LTXVEmptyLatentAudio", { ...sound, batch_size: 1 }),
    };
  }

  /** A first frame is written into the latent. Keyframes are appended to it, and must be cropped off afterwards. */
  #withImages(pass: string, empty: Link) {
    let given = { ...this.#text, latent: empty };
    for (const [index, { path, frame, strength }] of this.#shot.images.entries()) {
      const image = this.#add(`compressed_${index}`, "LTXVPreprocess", {
        image: this.#add(`image_${index}`, "LoadImage", { image: path }),
        img_compression: IMAGE_CRF,
      });
      const id = `${pass}_image_${index}`;
      const inputs = { vae: this.#vae, image, strength };
      if (this.#shot.mode === "keyframes") {
        this.#add(id, "LTXVAddGuide", { ...given, ...inputs, frame_idx: frame });
        given = { positive: [id, 0], negative: [id, 1], latent: [id, 2] };
      } else {
        given.latent = this.#add(id, "LTXVImgToVideoInplace", { ...inputs, latent: empty, bypass: false });
      }
    }
    return given;
  }

  #sample(pass: string, { video, audio }: Latents, sigmas: Link): Latents {
    const { seed, guidance = 1 } = this.#shot.input;
    const { latent, ...text } = this.#withImages(pass, video);
    const av_latent = this.#add(`${pass}_pass`, "SamplerCustomAdvanced", {
      noise: this.#add("noise", "RandomNoise", { noise_seed: seed }),
      guider: this.#add(`${pass}_guider`, "CFGGuider", { model: this.#model, ...text, cfg: guidance }),
      sampler: this.#add("sampler", "KSamplerSelect", { sampler_name: "euler" }),
      sigmas,
      latent_image: this.#add(`${pass}_join`, "LTXVConcatAVLatent", {
        video_latent: latent,
        audio_latent: audio,
      }),
    });
    const [split] = this.#add(`${pass}_split`, "LTXVSeparateAVLatent", { av_latent });
    if (this.#shot.mode !== "keyframes") return { video: [split, 0], audio: [split, 1] };
    const [crop] = this.#add(`${pass}_crop`, "LTXVCropGuides", { ...text, latent: [split, 0] });
    return { video: [crop, 2], audio: [split, 1] };
  }

  #save(latents: Latents): void {
    const { input, plan } = this.#shot;
    const picture = { samples: latents.video, vae: this.#vae, ...DECODE_TILES };
    const sound = { samples: latents.audio, audio_vae: this.#audioVae };
    const video = this.#add("video", "CreateVideo", {
      images: this.#add("picture", "VAEDecodeTiled", picture),
      ...(input.audio && { audio: this.#add("sound", "LTXVAudioVAEDecode", sound) }),
      fps: plan.fps,
    });
    this.#add("save", "SaveVideo", { video, filename_prefix: "", format: "auto", codec: "auto" });
  }
}

export const ltxGraph = (shot: Shot, weights: Weights): Graph => new LtxGraph(shot, weights).nodes;

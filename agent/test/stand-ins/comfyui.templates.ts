/** The files that each of ComfyUI's LTX templates installs, as of comfyui-workflow-templates-json 0.1.123. */

type Folder =
  "checkpoints" | "diffusion_models" | "text_encoders" | "vae" | "latent_upscale_models" | "loras";
type Stems = Partial<Record<Folder, string[]>>;

const GEMMA_3 = { text_encoders: ["gemma_3_12B_it_fp4_mixed"] };
const GEMMA_LORA = "gemma-3-12b-it-abliterated_lora_rank64_bf16";

const LTX_2 = { ...GEMMA_3, latent_upscale_models: ["ltx-2-spatial-upscaler-x2-1.0"] };
const LTX_2_LORA = "ltx-2-19b-distilled-lora-384";
const DOLLY = "ltx-2-19b-lora-camera-control-dolly-left";
const LTX_2_DEV = { ...LTX_2, checkpoints: ["ltx-2-19b-dev-fp8"], loras: [LTX_2_LORA, DOLLY] };
const LTX_2_DISTILLED = { ...LTX_2, checkpoints: ["ltx-2-19b-distilled"], loras: [DOLLY] };
const LTX_2_BOTH = { ...LTX_2, checkpoints: ["ltx-2-19b-dev-fp8", "ltx-2-19b-distilled"] };

const LTX_2_3_LORA = "ltx_2.3_22b_distilled_1.1_lora_dynamic_fro09_avg_rank_111_bf16";
const LTX_2_3_DEV = {
  ...GEMMA_3,
  checkpoints: ["ltx-2.3-22b-dev-fp8"],
  latent_upscale_models: ["ltx-2.3-spatial-upscaler-x2-1.1"],
  loras: [GEMMA_LORA, LTX_2_3_LORA],
};
const LTX_2_3_DISTILLED = { ...GEMMA_3, checkpoints: ["ltx-2.3-22b-distilled-fp8"] };

const LTX_2_5_ONE_STAGE = {
  diffusion_models: ["ltx-2.5-22b-distilled-transformer-comfy-int8-convrot"],
  text_encoders: ["gemma4-12b-with-proj-ltx-2.5-comfy-int8-convrot", "gemma4_e2b_it_int8_convrot"],
  vae: ["ltx-2.5-audio-vae-bf16", "ltx-2.5-video-vae-bf16"],
};
const LTX_2_5 = {
  ...LTX_2_5_ONE_STAGE,
  latent_upscale_models: ["ltx-2.5-latent-spatial-upscaler-x2-bf16-1.0"],
};

const TEMPLATES = {
  video_ltx2_t2v: LTX_2_DEV,
  video_ltx2_i2v: LTX_2_DEV,
  video_ltx2_t2v_distilled: LTX_2_DISTILLED,
  video_ltx2_i2v_distilled: LTX_2_DISTILLED,
  video_ltx2_i2v_lora: {
    ...LTX_2,
    checkpoints: ["ltx-2-19b-dev"],
    text_encoders: ["gemma_3_12B_it"],
    loras: [LTX_2_LORA, "ltx2-squish"],
  },
  video_ltx2_canny_to_video: { ...LTX_2_BOTH, loras: [LTX_2_LORA, "ltx-2-19b-ic-lora-canny-control"] },
  video_ltx2_depth_to_video: {
    ...LTX_2_BOTH,
    diffusion_models: ["lotus-depth-d-v1-1"],
    vae: ["vae-ft-mse-840000-ema-pruned"],
    loras: [LTX_2_LORA, "ltx-2-19b-ic-lora-depth-control"],
  },
  video_ltx2_3_t2v: LTX_2_3_DEV,
  video_ltx2_3_i2v: LTX_2_3_DEV,
  video_ltx2_3_ia2v: LTX_2_3_DEV,
  video_ltx2_3_id_lora: { ...LTX_2_3_DEV, loras: ["ltx-2.3-id-lora-talkvid-3k", LTX_2_3_LORA] },
  video_ltx2_3_flf2v: LTX_2_3_DISTILLED,
  video_ltx2_3_ic_lora: {
    ...LTX_2_3_DISTILLED,
    loras: [GEMMA_LORA, "ltx-2.3-22b-ic-lora-union-control-ref0.5"],
  },
  template_ltx2_3_ic_lora_ingredients: {
    ...LTX_2_3_DISTILLED,
    loras: [GEMMA_LORA, "ltx-2.3-22b-ic-lora-ingredients-0.9"],
  },
  template_ltx2_3_style_transition: { ...LTX_2_3_DISTILLED, loras: ["ltx2.3-transition"] },
  video_ltx2_5_t2v: LTX_2_5,
  video_ltx2_5_i2v: LTX_2_5,
  video_ltx2_5_flf2v: LTX_2_5_ONE_STAGE,
} satisfies Record<string, Stems>;

/** No template has LTX-2.5's full model. These are Lightricks' names for its files. */
export const LTX_2_5_GUIDED: Stems = {
  diffusion_models: ["ltx-2.5-22b-dev-transformer-bf16"],
  loras: ["ltx-2.5-22b-distilled-lora-450-bf16"],
};

/** A server's model folders after installing a template, with the folders in `changed` replaced. */
export function installedBy(template: keyof typeof TEMPLATES, changed: Stems = {}) {
  const folders = Object.entries({ checkpoints: [], loras: [], ...TEMPLATES[template], ...changed });
  return Object.fromEntries(
    folders.map(([folder, stems]) => [folder, stems.map((stem) => `${stem}.safetensors`)]),
  );
}

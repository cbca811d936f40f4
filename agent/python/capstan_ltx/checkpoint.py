"""Loads the weights, and puts each part in its place before it reads the next."""

from dataclasses import dataclass, replace
from pathlib import Path

import torch

from capstan_ltx.gpu.hardware import Gpu, Hardware, detect_hardware
from capstan_ltx.gpu.memory import choose_profile
from capstan_ltx.gpu.placement import Placement, release_memory
from capstan_ltx.lora.adapter import Adapter
from capstan_ltx.lora.files import Library, inspect_lora, scan_loras
from capstan_ltx.models import Models
from capstan_ltx.options import Options, RecipeName
from capstan_ltx.sampling.prompt import PromptEncoder
from capstan_ltx.weights.components import UPSAMPLER, Components
from capstan_ltx.weights.obtain import announce_one_stage, obtain_weights


@dataclass(frozen=True)
class Checkpoint:
    models: Models
    recipe: RecipeName
    gpu: Gpu | None
    placement: Placement
    prompts: PromptEncoder
    loras: Library
    distilled_lora: Adapter | None
    """A guided model needs it for two stages."""


def load_checkpoint(options: Options) -> Checkpoint:
    hardware = detect_hardware(options.device, options.dtype)
    components, distilled_lora = obtain_weights(options, hardware)
    return assemble(options, hardware, components, distilled_lora)


@torch.no_grad()
def assemble(
    options: Options, hardware: Hardware, components: Components, distilled_lora: Path | None
) -> Checkpoint:
    demand = components.demand
    profile = choose_profile(demand, hardware.gpu, options.overrides)
    placement = Placement(hardware, profile, demand)
    load = components.load
    models = Models(
        device=hardware.device,
        dtype=hardware.dtype,
        tokenizer=load("tokenizer"),
        upsampler=placement.place(load(UPSAMPLER)) if components.upsampler else None,
        vae=placement.place(load("vae")),
        audio_vae=placement.place(load("audio_vae")),
        vocoder=placement.place(load("vocoder")),
        transformer=placement.place_transformer(load("transformer")),
        connectors=load("connectors"),
        text_encoder=None,
    )
    adapter = _load_distilled_lora(distilled_lora, models, placement) if distilled_lora else None
    # The text encoder comes last, when the files that were converted no longer take any RAM.
    models = replace(models, text_encoder=load("text_encoder"))
    placement.place_text(models.text_encoder, models.connectors)
    checkpoint = Checkpoint(
        models=models,
        recipe=options.recipe,
        gpu=hardware.gpu,
        placement=placement,
        prompts=PromptEncoder(models, placement),
        loras=scan_loras(options.loras, models),
        distilled_lora=adapter,
    )
    release_memory()
    return checkpoint


def _load_distilled_lora(path: Path, models: Models, placement: Placement) -> Adapter | None:
    try:
        lora = inspect_lora(path, models)
    except ValueError as error:
        announce_one_stage(f"The distilled LoRA {path} is of no use: {error}.")
        return None
    return Adapter(lora, 1.0, models, placement, lasting=True)

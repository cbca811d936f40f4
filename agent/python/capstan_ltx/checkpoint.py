"""Loads the weights, by the same calls for a hub id and for a folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import torch
from diffusers import (
    FlowMatchEulerDiscreteScheduler,
    LTX2InContextPipeline,
    LTX2VideoTransformer3DModel,
)
from diffusers.pipelines.ltx2 import LTX2LatentUpsamplerModel

from capstan_ltx.errors import LoadError
from capstan_ltx.loras import Library, scan_loras
from capstan_ltx.memory import Profile
from capstan_ltx.options import Options, RecipeName
from capstan_ltx.placement import choose_device, choose_dtype, detect_profile, place
from capstan_ltx.recipe import LTX_2, LTX_2_3_AND_LATER, Family

CHECKPOINT_CURE = (
    "Give the hub id or folder of an LTX-2 checkpoint in the diffusers layout, with a "
    "model_index.json. For a gated repository, accept its licence and set HF_TOKEN."
)
UPSAMPLER_CURE = (
    "The distilled recipe needs one: set `upsampler` to a hub id or folder that holds "
    "latent_upsampler/ for this version of LTX."
)


@dataclass(frozen=True)
class Checkpoint:
    pipeline: LTX2InContextPipeline
    upsampler: LTX2LatentUpsamplerModel | None
    recipe: RecipeName
    device: torch.device
    profile: Profile
    loras: Library

    @property
    def family(self) -> Family:
        # The diffusers layout records no version. Modulated cross-attention came with LTX-2.3.
        return LTX_2_3_AND_LATER if self.pipeline.transformer.config.cross_attn_mod else LTX_2

    @property
    def gpu(self) -> str | None:
        return torch.cuda.get_device_name(self.device) if self.device.type == "cuda" else None


def load_checkpoint(options: Options) -> Checkpoint:
    """Takes the small things first, so that a mistake shows before a download of 100 GB."""
    device = choose_device(options.device)
    dtype = choose_dtype(device)
    _check_index(options.checkpoint)

    upsampler = None
    if options.recipe == "distilled":
        upsampler = _load_upsampler(options.upsampler or options.checkpoint, dtype).to(device)

    pipeline = _load_pipeline(options.checkpoint, options.transformer_subfolder, dtype)
    loras = scan_loras(options.loras, pipeline)
    profile = detect_profile(pipeline, device, _token_copies(options, loras), options.overrides)
    place(pipeline, device, profile)
    return Checkpoint(pipeline, upsampler, options.recipe, device, profile, loras)


def _token_copies(options: Options, loras: Library) -> int:
    """Guidance doubles a batch, and a reference a sequence. Distilled, that is at half size."""
    if options.recipe == "distilled":
        return 1
    return 4 if loras.usable else 2


def _check_index(source: str) -> None:
    with _loading(f"the checkpoint {source}", CHECKPOINT_CURE):
        # diffusers would take a mistyped folder for a hub id, and blame the network.
        if (Path(source).is_absolute() or source.startswith(".")) and not Path(source).is_dir():
            raise NotADirectoryError("there is no such folder")
        LTX2InContextPipeline.load_config(source)


def _load_upsampler(source: str, dtype: torch.dtype) -> LTX2LatentUpsamplerModel:
    with _loading(f"a latent upsampler from {source}", UPSAMPLER_CURE):
        return LTX2LatentUpsamplerModel.from_pretrained(
            source, subfolder="latent_upsampler", dtype=dtype
        )


def _load_pipeline(source: str, subfolder: str, dtype: torch.dtype) -> LTX2InContextPipeline:
    """One pipeline serves every mode.

    The image-to-video pipeline would not do: given latents to refine it ignores the image, and the
    first frame would be an upsampled copy at half the resolution.
    """
    with _loading(f"{subfolder}/ of the checkpoint {source}", CHECKPOINT_CURE):
        # LTX-2's configuration leaves this off, which makes its STG a costly no-op.
        transformer = LTX2VideoTransformer3DModel.from_pretrained(
            source, subfolder=subfolder, dtype=dtype, perturbed_attn=True
        )
    with _loading(f"the checkpoint {source}", CHECKPOINT_CURE):
        pipeline = LTX2InContextPipeline.from_pretrained(
            source,
            transformer=transformer,
            # Recipes give final noise levels, which a checkpoint's own scheduler might shift.
            scheduler=FlowMatchEulerDiscreteScheduler(),
            # Rounding errors add up over the vocoder's many layers and are audible in bfloat16.
            dtype={"default": dtype, "vocoder": torch.float32},
            processor=None,
            prompt_enhancer=None,
        )
    pipeline.set_progress_bar_config(disable=True)
    return pipeline


@contextmanager
def _loading(what: str, cure: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise LoadError(f"Could not load {what}: {cause}. {cure}") from error

"""Denoises a recipe's passes into the latents of a picture and its sound."""

from collections.abc import Callable
from dataclasses import dataclass

import torch

from capstan_ltx.checkpoint import Checkpoint
from capstan_ltx.conditions import frame_conditions, reference_condition
from capstan_ltx.lead_in import encode_lead_in, pinned, restore
from capstan_ltx.loras import applied
from capstan_ltx.outbox import Stage
from capstan_ltx.progress import SAMPLING_SHARE, Progress
from capstan_ltx.prompt import Embeddings
from capstan_ltx.recipe import Pass, Recipe
from capstan_ltx.request import RenderRequest

Tensors = dict[str, torch.Tensor]


@dataclass(frozen=True)
class Latents:
    """Not normalized, which is how the upsampler and the decoders take them."""

    video: torch.Tensor
    audio: torch.Tensor


def sample(
    checkpoint: Checkpoint,
    request: RenderRequest,
    recipe: Recipe,
    embeddings: Embeddings,
    progress: Progress,
) -> Latents:
    pipeline, device = checkpoint.pipeline, checkpoint.device
    # One generator for all passes, or the second would draw the first one's noise again.
    # It is on the CPU so that a seed means the same noise on every device.
    generator = torch.Generator("cpu").manual_seed(request.seed)
    total_work = sum(each.work for each in recipe.passes)
    lead_in = encode_lead_in(pipeline, request.tail, device) if request.tail else None
    latents: Latents | None = None

    for current in recipe.passes:
        stage: Stage = "denoising"
        if latents is not None:
            progress.report("upsampling")
            latents = _upsample(checkpoint, latents)
            stage = "refining"
            if request.reference is not None:
                # As Lightricks do it: an IC-LoRA and its reference shape the first pass only.
                request = request.model_copy(update={"reference": None, "loras": ()})

        progress.report(stage)
        step_share = SAMPLING_SHARE * current.work / total_work / len(current.sigmas)
        with applied(request.loras, checkpoint.loras, pipeline, device), pinned(pipeline, lead_in):
            video, audio = pipeline(
                **vars(embeddings),
                **vars(recipe.guidance),
                **_steering(checkpoint, request, current),
                width=current.width,
                height=current.height,
                num_frames=request.frames,
                frame_rate=request.fps,
                sigmas=current.sigmas,
                noise_scale=current.sigmas[0],
                latents=latents.video if latents else None,
                audio_latents=latents.audio if latents else None,
                use_cross_timestep=checkpoint.family.cross_timestep,
                generator=generator,
                callback_on_step_end=_report_steps(progress, stage, step_share),
                output_type="latent",
                return_dict=False,
            )
        latents = Latents(video, restore(audio, lead_in))

    assert latents is not None, "a recipe has at least one pass"
    return latents


def _steering(checkpoint: Checkpoint, request: RenderRequest, current: Pass) -> dict[str, object]:
    """Pipeline arguments, by their names there."""
    steering: dict[str, object] = {"conditions": frame_conditions(request, current)}
    if request.reference is not None:
        downscale = checkpoint.loras.reference_downscale(request.loras)
        steering["reference_downscale_factor"] = downscale
        steering["reference_conditions"] = reference_condition(
            request.reference, current, downscale
        )
    return steering


def _upsample(checkpoint: Checkpoint, latents: Latents) -> Latents:
    upsampler = checkpoint.upsampler
    assert upsampler is not None, "a recipe with two passes is loaded with an upsampler"
    # The pipeline draws its noise in the type of the latents it is given.
    return Latents(upsampler(latents.video.to(upsampler.dtype)).float(), latents.audio)


def _report_steps(
    progress: Progress, stage: Stage, step_share: float
) -> Callable[[object, int, torch.Tensor, Tensors], Tensors]:
    def on_step_end(_pipeline: object, _step: int, _t: torch.Tensor, tensors: Tensors) -> Tensors:
        progress.report(stage, step_share)
        return tensors

    return on_step_end

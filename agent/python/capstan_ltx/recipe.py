"""How a request is sampled: which passes, on which noise levels, with how much guidance."""

import math
from dataclasses import dataclass

from diffusers.pipelines.ltx2.utils import (
    DEFAULT_NEGATIVE_PROMPT,
    DISTILLED_SIGMA_VALUES,
    STAGE_2_DISTILLED_SIGMA_VALUES,
)

from capstan_ltx.errors import RenderError
from capstan_ltx.request import PIXELS_PER_LATENT, RenderRequest

GUIDED_SHIFT = math.exp(2.05)
GUIDED_LAST_SIGMA = 0.1
GUIDED_VIDEO_SCALE = 3.0


@dataclass(frozen=True)
class Family:
    """What sampling must know about a line of checkpoints."""

    guided_steps: int
    stg_block: int
    cross_timestep: bool


LTX_2 = Family(guided_steps=40, stg_block=29, cross_timestep=False)
LTX_2_3_AND_LATER = Family(guided_steps=30, stg_block=28, cross_timestep=True)


@dataclass(frozen=True)
class Guidance:
    """Pipeline arguments, by their names there. The defaults here turn all guidance off.

    Each must be passed. The pipeline's own defaults are those of the full model, so with
    `guidance_scale=1` alone a distilled one would still be guided, at four times the cost.
    """

    guidance_scale: float = 1.0
    audio_guidance_scale: float = 1.0
    stg_scale: float = 0.0
    audio_stg_scale: float = 0.0
    modality_scale: float = 1.0
    audio_modality_scale: float = 1.0
    guidance_rescale: float = 0.0
    audio_guidance_rescale: float = 0.0
    spatio_temporal_guidance_blocks: tuple[int, ...] = ()


@dataclass(frozen=True)
class Pass:
    """One run of the denoiser, a step for each noise level."""

    width: int
    height: int
    sigmas: list[float]

    @property
    def work(self) -> int:
        return self.width * self.height * len(self.sigmas)


@dataclass(frozen=True)
class Recipe:
    """Each pass after the first refines the one before it, at twice the size."""

    passes: list[Pass]
    guidance: Guidance
    negative_prompt: str | None


def distilled(request: RenderRequest) -> Recipe:
    """The schedule is trained into the weights: steps, guidance and negative prompt are ignored."""
    width, height = request.width, request.height
    grid = 2 * PIXELS_PER_LATENT
    if width % grid or height % grid:
        raise RenderError("input", f"A distilled model needs sizes that are multiples of {grid}.")
    return Recipe(
        passes=[
            Pass(width // 2, height // 2, DISTILLED_SIGMA_VALUES),
            Pass(width, height, STAGE_2_DISTILLED_SIGMA_VALUES),
        ],
        guidance=Guidance(),
        negative_prompt=None,
    )


def guided(request: RenderRequest, family: Family) -> Recipe:
    """One pass at full size with Lightricks' settings. `guidance` sets the picture's scale only."""
    sigmas = guided_sigmas(request.steps or family.guided_steps)
    negative_prompt = request.negative_prompt
    return Recipe(
        passes=[Pass(request.width, request.height, sigmas)],
        guidance=Guidance(
            guidance_scale=GUIDED_VIDEO_SCALE if request.guidance is None else request.guidance,
            audio_guidance_scale=7.0,
            stg_scale=1.0,
            audio_stg_scale=1.0,
            modality_scale=3.0,
            audio_modality_scale=3.0,
            guidance_rescale=0.7,
            audio_guidance_rescale=0.7,
            spatio_temporal_guidance_blocks=(family.stg_block,),
        ),
        negative_prompt=DEFAULT_NEGATIVE_PROMPT if negative_prompt is None else negative_prompt,
    )


def guided_sigmas(steps: int) -> list[float]:
    """Noise levels from 1 down to `GUIDED_LAST_SIGMA`, closest together at the noisy end.

    The shift is the same at every size, as in Lightricks' own pipelines. diffusers raises it with
    the clip's size without limit, until on a long HD clip the levels all round to 1.
    """
    if steps == 1:
        return [1.0]
    signal = [step / (step + GUIDED_SHIFT * (steps - step)) for step in range(steps)]
    return [1 - (1 - GUIDED_LAST_SIGMA) * level / signal[-1] for level in signal]

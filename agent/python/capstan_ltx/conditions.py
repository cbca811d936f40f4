"""The pictures that steer a pass: keyframes, a tail to go on from, and a reference to follow."""

from pathlib import Path

from diffusers.pipelines.ltx2.pipeline_ltx2_condition import LTX2VideoCondition
from diffusers.pipelines.ltx2.pipeline_ltx2_ic_lora import LTX2ReferenceCondition
from PIL import Image

from capstan_ltx.errors import RenderError
from capstan_ltx.recipe import Pass
from capstan_ltx.recording import read_frames
from capstan_ltx.request import FRAMES_PER_LATENT, PIXELS_PER_LATENT, RenderRequest


def frame_conditions(request: RenderRequest, current: Pass) -> list[LTX2VideoCondition]:
    conditions = [
        LTX2VideoCondition(_read_image(each.path), _latent_index(each.frame), each.strength)
        for each in request.keyframes
    ]
    if request.tail is not None:
        tail = read_frames(request.tail, current.width, current.height)
        conditions.append(LTX2VideoCondition(tail, index=0, strength=1.0))
    return conditions


def reference_condition(path: Path, current: Pass, downscale: int) -> LTX2ReferenceCondition:
    """Drops the right and bottom edges where they would not fill a latent.

    Left to the pipeline they would be cropped around the centre, but placed from the corner, and
    the clip would come out shifted against its reference.
    """
    width, height = current.width // downscale, current.height // downscale
    if min(width, height) < PIXELS_PER_LATENT:
        raise RenderError("input", "The size is too small for this LoRA.")
    box = (0, 0, width - width % PIXELS_PER_LATENT, height - height % PIXELS_PER_LATENT)
    return LTX2ReferenceCondition([each.crop(box) for each in read_frames(path, width, height)])


def _read_image(path: Path) -> Image.Image:
    with Image.open(path, formats=["PNG"]) as image:
        return image.copy()


def _latent_index(frame: int) -> float:
    """The pipeline puts index n at frame 8n-7, so a whole one would be up to 7 frames early."""
    return (frame - 1) / FRAMES_PER_LATENT + 1 if frame else 0

"""One render, from a request to an MP4."""

from collections.abc import Iterable, Iterator

import torch

from capstan_ltx.checkpoint import Checkpoint
from capstan_ltx.media.decode import decode_frames, decode_sound
from capstan_ltx.media.mp4 import Clip, Frame, Sound, write_mp4
from capstan_ltx.media.recording import read_samples
from capstan_ltx.notices import notices
from capstan_ltx.progress import DECODING_SHARE, Progress
from capstan_ltx.request import RenderRequest
from capstan_ltx.sample import sample
from capstan_ltx.sampling.recipe import TWO_STAGE_GRID, Pass, distilled, family_of, guided, halves

SOURCE_RATE_HZ = 48_000


@torch.no_grad()
def render(checkpoint: Checkpoint, request: RenderRequest, progress: Progress) -> None:
    models = checkpoint.models
    latents = sample(checkpoint, request, passes_for(checkpoint, request), progress)

    progress.report("decoding")
    # Picture and sound are sampled together regardless, so leaving sound out changes no pixel.
    if not request.audio:
        sound = None
    elif request.sound is not None:
        # The buyer's own sound is better than what the VAE and the vocoder would make of it.
        sound = Sound(read_samples(request.sound, SOURCE_RATE_HZ), SOURCE_RATE_HZ)
    else:
        sound = decode_sound(models, latents.audio, request.frames / request.fps)
    frames = _until_cancelled(decode_frames(models, latents.video), progress)
    write_mp4(request.output, Clip(request.width, request.height, request.fps, frames, sound))


def passes_for(checkpoint: Checkpoint, request: RenderRequest) -> list[Pass]:
    family = family_of(checkpoint.models)
    if checkpoint.recipe == "distilled":
        return distilled(request, family)
    if checkpoint.distilled_lora is None:
        return guided(request, family, two_stages=False)
    # At half size, a reference must still fill a token.
    downscale = checkpoint.loras.reference_downscale(request.loras) if request.reference else 1
    if halves(request) and min(request.width, request.height) >= TWO_STAGE_GRID * downscale:
        return guided(request, family, two_stages=True)
    notices.info(
        "This clip takes one stage, which is four times the work: its size, "
        f"{request.width}x{request.height}, cannot be halved on the model's grid."
    )
    return guided(request, family, two_stages=False)


def _until_cancelled(frames: Iterable[Frame], progress: Progress) -> Iterator[Frame]:
    for frame in frames:
        progress.stop_if_cancelled()
        yield frame
    # Reported while the file is still open, so that a cancel at this point removes it too.
    progress.report("decoding", DECODING_SHARE)

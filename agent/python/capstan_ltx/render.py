"""One render, from a request to an MP4."""

from collections.abc import Iterable, Iterator

import torch

from capstan_ltx.checkpoint import Checkpoint
from capstan_ltx.decode import decode_frames, decode_sound
from capstan_ltx.mp4 import Clip, Frame, write_mp4
from capstan_ltx.progress import DECODING_SHARE, ENCODING_SHARE, Progress
from capstan_ltx.prompt import encode_prompts
from capstan_ltx.recipe import Recipe, distilled, guided
from capstan_ltx.request import RenderRequest
from capstan_ltx.sample import sample


@torch.no_grad()
def render(checkpoint: Checkpoint, request: RenderRequest, progress: Progress) -> None:
    pipeline = checkpoint.pipeline
    recipe = _recipe(checkpoint, request)

    progress.report("encoding")
    embeddings = encode_prompts(pipeline, request.prompt, recipe.negative_prompt)
    progress.report("encoding", ENCODING_SHARE)

    latents = sample(checkpoint, request, recipe, embeddings, progress)

    progress.report("decoding")
    # Picture and sound are sampled together regardless, so leaving sound out changes no pixel.
    seconds = request.frames / request.fps
    sound = decode_sound(pipeline, latents.audio, seconds) if request.audio else None
    frames = _until_cancelled(decode_frames(pipeline, latents.video), progress)
    write_mp4(request.output, Clip(request.width, request.height, request.fps, frames, sound))


def _recipe(checkpoint: Checkpoint, request: RenderRequest) -> Recipe:
    match checkpoint.recipe:
        case "distilled":
            return distilled(request)
        case "guided":
            return guided(request, checkpoint.family)


def _until_cancelled(frames: Iterable[Frame], progress: Progress) -> Iterator[Frame]:
    for frame in frames:
        progress.stop_if_cancelled()
        yield frame
    # Reported while the file is still open, so that a cancel at this point removes it too.
    progress.report("decoding", DECODING_SHARE)

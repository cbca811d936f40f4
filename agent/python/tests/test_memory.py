"""Which GPUs hold which weights, and that each arrangement renders."""

from dataclasses import astuple, replace
from pathlib import Path

import accelerate
import pytest
import torch

from capstan_ltx.memory import GIB, Demand, Profile, gpu_profile
from capstan_ltx.options import Offload, Overrides
from capstan_ltx.placement import place
from studio import Studio

# Roughly the transformer, the text encoder and the rest of a 22B checkpoint.
DISTILLED = Demand(36 * GIB, (23 * GIB, 8 * GIB), token_copies=1)
P540, P720, P1080 = 960 * 540, 1280 * 720, 1920 * 1080


@pytest.mark.parametrize(
    ("free_gib", "token_copies", "expected"),
    [
        (94, 1, ("none", "none", True, P1080, 137)),
        (79, 1, ("components", "none", True, P1080, 257)),
        (47, 1, ("components", "fp8", True, P1080, 257)),
        (31, 1, ("components", "fp8", True, P720, 137)),
        (23, 1, ("layers", "none", True, P1080, 137)),
        (15, 1, ("layers", "none", True, P720, 257)),
        (94, 2, ("components", "none", True, P1080, 257)),
        (79, 2, ("components", "none", True, P1080, 137)),
        (47, 2, ("components", "fp8", True, P720, 257)),
        (31, 2, ("layers", "none", True, P1080, 137)),
        (23, 2, ("layers", "none", True, P720, 137)),
        (15, 2, ("layers", "none", True, P540, 137)),
    ],
)
def test_the_profile_follows_the_free_memory(
    free_gib: int, token_copies: int, expected: tuple[object, ...]
) -> None:
    demand = replace(DISTILLED, token_copies=token_copies)

    assert astuple(gpu_profile(demand, free_gib * GIB, Overrides())) == expected


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        (Overrides(offload="none"), ("none", "fp8", True, P1080, 257)),
        (Overrides(offload="layers"), ("layers", "none", True, P1080, 497)),
        (Overrides(quantization="fp8"), ("none", "fp8", True, P1080, 257)),
        (Overrides("none", "none"), ("none", "none", True, P720, 137)),
        (Overrides(tiling=False), ("components", "none", False, P1080, 257)),
    ],
)
def test_the_rest_is_chosen_around_an_override(
    overrides: Overrides, expected: tuple[object, ...]
) -> None:
    assert astuple(gpu_profile(DISTILLED, 79 * GIB, overrides)) == expected


def test_an_override_holds_even_where_nothing_seems_to_fit() -> None:
    profile = gpu_profile(DISTILLED, 23 * GIB, Overrides(offload="components"))

    assert astuple(profile) == ("components", "fp8", True, 640 * 360, 137)


@pytest.mark.parametrize("offload", ["components", "layers"])
def test_offloaded_fp8_weights_render_nearly_the_same_clip(
    checkpoint: Path,
    distilled: Studio,
    tmp_path: Path,
    monkeypatch: pytest.MonkeyPatch,
    offload: Offload,
) -> None:
    # diffusers asks for "cpu:0", which no tensor is ever on, and accelerate then loses its weights.
    cpu, offload_to = torch.device("cpu"), accelerate.cpu_offload
    monkeypatch.setattr(
        accelerate, "cpu_offload", lambda model, _, **rest: offload_to(model, cpu, **rest)
    )
    small = Studio(checkpoint, "distilled", tmp_path)
    pipeline = small.checkpoint.pipeline
    place(pipeline, cpu, Profile(offload, "fp8", tiling=True))
    job = {"frames": 17, "tail": small.recording("red"), "loras": [{"name": "style", "scale": 1}]}

    assert 0 < small.render(**job).distance(distilled.render(**job)) < 2
    assert pipeline.transformer.transformer_blocks[0].attn1.to_q.weight.dtype == torch.float8_e4m3fn
    assert pipeline.transformer.proj_in.weight.dtype == torch.float32
    assert pipeline.vae.use_tiling

"""What reaches the transformer. Random weights cannot show these mistakes in the picture."""

from pathlib import Path
from typing import Any
from unittest.mock import Mock

import pytest
from diffusers import FlowMatchEulerDiscreteScheduler

from capstan_ltx.checkpoint import load_checkpoint
from capstan_ltx.options import Options, RecipeName
from capstan_ltx.progress import Progress
from capstan_ltx.recipe import guided_sigmas
from capstan_ltx.render import render
from capstan_ltx.request import parse_render


def transformer_calls(checkpoint: Path, recipe: RecipeName, output: Path) -> list[dict[str, Any]]:
    loaded = load_checkpoint(Options(str(checkpoint), recipe, None, "transformer", "cpu"))
    calls: list[dict[str, Any]] = []
    loaded.pipeline.transformer.register_forward_pre_hook(
        lambda _module, _args, kwargs: calls.append(kwargs), with_kwargs=True
    )
    shape = {"width": 128, "height": 64, "frames": 9, "fps": 24, "steps": 1, "audio": False}
    request = parse_render({"id": "1", "prompt": "kite", "seed": 0, "output": output, **shape})
    render(loaded, request, Mock(Progress))
    return calls


def test_distilled_runs_unguided_on_its_own_schedule(checkpoint: Path, tmp_path: Path) -> None:
    calls = transformer_calls(checkpoint, "distilled", tmp_path / "out.mp4")

    half_size = [1.0, 0.99375, 0.9875, 0.98125, 0.975, 0.909375, 0.725, 0.421875]
    full_size = [0.909375, 0.725, 0.421875]
    assert [call["sigma"].item() / 1000 for call in calls] == pytest.approx(half_size + full_size)
    assert [(call["width"], call["height"]) for call in calls] == [(2, 1)] * 8 + [(4, 2)] * 3


def test_a_guided_step_applies_all_three_kinds_of_guidance(
    checkpoint: Path, tmp_path: Path
) -> None:
    text, perturbed, isolated = transformer_calls(checkpoint, "guided", tmp_path / "out.mp4")

    assert len(text["hidden_states"]) == len(["negative", "positive"])
    assert perturbed["spatio_temporal_guidance_blocks"] == (28,)
    assert isolated["isolate_modalities"]


@pytest.mark.parametrize("steps", [2, 30, 40])
def test_guided_sigmas_match_the_scheduler_at_the_reference_shift(steps: int) -> None:
    scheduler = FlowMatchEulerDiscreteScheduler(use_dynamic_shifting=True, shift_terminal=0.1)
    scheduler.set_timesteps(sigmas=[1 - step / steps for step in range(steps)], mu=2.05)

    assert guided_sigmas(steps) == pytest.approx(scheduler.sigmas[:-1].tolist(), abs=1e-5)

"""What reaches the transformer. Random weights cannot show these mistakes in the picture."""

import pytest
from diffusers import FlowMatchEulerDiscreteScheduler

from capstan_ltx.recipe import guided_sigmas
from studio import Studio


def test_distilled_runs_unguided_on_its_own_schedule(distilled: Studio) -> None:
    calls = distilled.transformer_calls()

    half_size = [1.0, 0.99375, 0.9875, 0.98125, 0.975, 0.909375, 0.725, 0.421875]
    full_size = [0.909375, 0.725, 0.421875]
    assert [call["sigma"].item() / 1000 for call in calls] == pytest.approx(half_size + full_size)
    assert [(call["width"], call["height"]) for call in calls] == [(2, 1)] * 8 + [(4, 2)] * 3


def test_a_guided_step_applies_all_three_kinds_of_guidance(guided: Studio) -> None:
    text, perturbed, isolated = guided.transformer_calls(steps=1)

    assert len(text["hidden_states"]) == len(["negative", "positive"])
    assert perturbed["spatio_temporal_guidance_blocks"] == (28,)
    assert isolated["isolate_modalities"]


@pytest.mark.parametrize("steps", [2, 30, 40])
def test_guided_sigmas_match_the_scheduler_at_the_reference_shift(steps: int) -> None:
    scheduler = FlowMatchEulerDiscreteScheduler(use_dynamic_shifting=True, shift_terminal=0.1)
    scheduler.set_timesteps(sigmas=[1 - step / steps for step in range(steps)], mu=2.05)

    assert guided_sigmas(steps) == pytest.approx(scheduler.sigmas[:-1].tolist(), abs=1e-5)

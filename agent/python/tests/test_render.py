"""What a render produces, and what it depends on."""

from fractions import Fraction
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from worker import Worker

# Well above what compression alone changes.
VISIBLE = 2


def test_writes_exactly_the_clip_asked_for(worker: Worker) -> None:
    video = worker.render(width=192, height=128, frames=17, fps=25)

    assert (video.codec, video.pixel_format) == ("h264", "yuv420p")
    assert video.fps == Fraction(25)
    assert video.pixels.shape == (17, 128, 192, 3)
    assert video.pixels[0].std(axis=(0, 1)).min() > VISIBLE
    assert video.pixels.std(axis=0).mean() > VISIBLE

    assert video.audio is not None
    assert (video.audio.codec, video.audio.rate_hz) == ("aac", 48_000)
    assert video.audio.seconds == pytest.approx(17 / 25, abs=0.001)
    assert video.audio.samples.shape[0] == 2
    assert video.audio.samples[:, 4000:-4000].std(axis=1).min() > 0.01


def test_guided_takes_any_multiple_of_32_and_a_fractional_rate(guided: Worker) -> None:
    video = guided.render(width=96, height=32, fps=30000 / 1001)

    assert video.pixels.shape == (9, 32, 96, 3)
    assert video.fps == Fraction(30000, 1001)


def test_renders_one_frame_in_one_step(worker: Worker) -> None:
    assert worker.render(frames=1, steps=1).pixels.shape == (1, 64, 128, 3)


def test_without_audio_the_picture_is_the_same_and_there_is_no_track(worker: Worker) -> None:
    silent = worker.render(audio=False)

    assert silent.audio is None
    assert silent.distance(worker.render()) == 0


def test_a_seed_repeats_after_other_jobs(worker: Worker, tmp_path: Path) -> None:
    Image.radial_gradient("L").save(tmp_path / "image.png")

    first = worker.render(seed=0)
    worker.render(seed=7, width=64, height=128, steps=2, image=tmp_path / "image.png")
    again = worker.render(seed=0)

    assert first.distance(again) == 0
    assert first.audio is not None
    assert again.audio is not None
    assert np.array_equal(first.audio.samples, again.audio.samples)


@pytest.mark.parametrize("change", [{"seed": 2**32 - 1}, {"prompt": "snow"}], ids=str)
def test_picture_and_sound_depend_on(worker: Worker, change: dict[str, object]) -> None:
    plain, changed = worker.render(), worker.render(**change)

    assert plain.distance(changed) > 0
    assert plain.audio is not None
    assert changed.audio is not None
    assert not np.array_equal(plain.audio.samples, changed.audio.samples)


def test_an_image_steers_the_clip_and_repeats(worker: Worker, tmp_path: Path) -> None:
    Image.new("RGB", (300, 200), "red").save(tmp_path / "red.jpg")
    Image.new("RGB", (300, 200), "cyan").save(tmp_path / "cyan.jpg")

    red = worker.render(image=tmp_path / "red.jpg")

    assert red.pixels.shape == (9, 64, 128, 3)
    assert red.distance(worker.render(image=tmp_path / "cyan.jpg")) > VISIBLE
    assert red.distance(worker.render(image=tmp_path / "red.jpg")) == 0


def test_the_refining_pass_pins_the_image_at_full_size(
    distilled: Worker, guided: Worker, tmp_path: Path
) -> None:
    # A clip of one frame is the image's own latent, decoded, whichever recipe made it.
    image = tmp_path / "image.png"
    Image.radial_gradient("L").save(image)

    refined = distilled.render(image=image, frames=1)

    assert refined.distance(guided.render(image=image, frames=1)) < VISIBLE


@pytest.mark.parametrize(
    "change", [{"steps": 4}, {"guidance": 0}, {"negative_prompt": ""}], ids=str
)
def test_only_the_guided_recipe_heeds(
    guided: Worker, distilled: Worker, change: dict[str, object]
) -> None:
    assert guided.render(**change).distance(guided.render()) > 0
    assert distilled.render(**change).distance(distilled.render()) == 0


@pytest.mark.parametrize(
    "prompt",
    ['"quoted": 100%\nnext line 🪁', "half an emoji \ud83e", "", "long " * 20_000],
    ids=["punctuation", "surrogate", "empty", "long"],
)
def test_any_text_is_a_prompt(guided: Worker, prompt: str) -> None:
    assert guided.outcome(prompt=prompt, negative_prompt=prompt)["event"] == "done"


@pytest.mark.parametrize(
    ("recipe", "steps", "stages"),
    [
        ("distilled", 8 + 3, ["encoding", "denoising", "upsampling", "refining", "decoding"]),
        ("guided", 30, ["encoding", "denoising", "decoding"]),
    ],
)
def test_progress_rises_with_each_step(
    request: pytest.FixtureRequest, recipe: str, steps: int, stages: list[str]
) -> None:
    worker: Worker = request.getfixturevalue(recipe)

    *progress, end = worker.events_for(worker.request(steps=None))

    fractions = [event["fraction"] for event in progress]
    assert end["event"] == "done"
    assert [stage for stage, _ in groupby(event["stage"] for event in progress)] == stages
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0, 1)
    assert len(set(fractions)) == len(["start", "encoded", "decoded"]) + steps

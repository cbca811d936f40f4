"""A failure is blamed on the right party, gives nothing away, and leaves the worker usable."""

import shutil
from pathlib import Path

import pytest
from PIL import Image
from safetensors.numpy import load_file, save_file

from worker import Worker

SECRET = "a prompt that only the buyer may know"


@pytest.mark.parametrize("kept_share", [0, 0.01, 0.5])
def test_a_broken_image_is_an_input_fault(
    guided: Worker, tmp_path: Path, kept_share: float
) -> None:
    image = tmp_path / "image.jpg"
    Image.radial_gradient("L").save(image)
    whole = image.read_bytes()
    image.write_bytes(whole[: int(len(whole) * kept_share)])

    end = guided.outcome(image=image, prompt=SECRET)

    assert (end["event"], end["fault"]) == ("failed", "input")
    assert end["message"] == "The image could not be decoded."
    assert SECRET not in guided.log
    assert guided.outcome()["event"] == "done"


@pytest.mark.parametrize("field", ["image", "output"])
def test_a_wrong_path_is_a_provider_fault(guided: Worker, tmp_path: Path, field: str) -> None:
    end = guided.outcome(prompt=SECRET, **{field: tmp_path / "missing" / "file"})

    assert (end["event"], end["fault"]) == ("failed", "provider")
    assert "/" not in end["message"]
    assert "FileNotFoundError" in guided.log
    assert SECRET not in guided.log
    assert guided.outcome()["event"] == "done"


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"frames": 10}, "8k+1"),
        ({"width": 100}, "multiple of 32"),
        ({"width": 96}, "multiples of 64"),
        ({"seed": -1}, "seed"),
        ({"prompt": [SECRET]}, "prompt"),
    ],
)
def test_an_invalid_request_says_why(
    distilled: Worker, change: dict[str, object], reason: str
) -> None:
    end = distilled.outcome(**change)

    assert (end["event"], end["fault"]) == ("failed", "input")
    assert reason in end["message"]
    assert SECRET not in end["message"] + distilled.log


def test_unknown_lines_and_fields_are_ignored(guided: Worker) -> None:
    guided.write(f'{{"prompt": "{SECRET}\n\n[]\n'.encode() + b"\xff\n")
    guided.send({"op": "dance", "id": "1", "prompt": SECRET})

    assert guided.outcome(added_later=True)["event"] == "done"
    assert SECRET not in guided.log


def test_nan_fails_instead_of_passing_for_black(checkpoint: Path, tmp_path: Path) -> None:
    broken = shutil.copytree(checkpoint, tmp_path / "broken")
    file = "transformer_full/diffusion_pytorch_model.safetensors"
    weights = load_file(checkpoint / file)
    save_file({name: each * float("nan") for name, each in weights.items()}, broken / file)
    flags = ("--recipe", "guided", "--transformer-subfolder", "transformer_full")

    with Worker(tmp_path, "--checkpoint", broken, *flags) as worker:
        worker.wait_until_ready()
        ends = [worker.outcome(audio=True), worker.outcome(audio=False)]

    assert [(end["fault"], end["message"]) for end in ends] == [
        ("provider", "The model's sound holds values that are not numbers."),
        ("provider", "The model's picture holds values that are not numbers."),
    ]
    assert not list(tmp_path.glob("*.mp4"))

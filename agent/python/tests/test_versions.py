"""The other tests use LTX-2.3's architecture. These cover the versions on either side of it."""

from pathlib import Path

import pytest
from PIL import Image

from make_tiny_checkpoint import Version, build
from worker import Worker


@pytest.mark.parametrize(("version", "steps", "rate_hz"), [("2", 40, 24_000), ("2.5", 30, 48_000)])
def test_a_version_renders_with_its_own_defaults(
    tmp_path: Path, version: Version, steps: int, rate_hz: int
) -> None:
    build(tmp_path / "checkpoint", version)
    Image.radial_gradient("L").save(tmp_path / "image.png")

    with Worker(tmp_path, "--checkpoint", tmp_path / "checkpoint", "--recipe", "guided") as worker:
        worker.wait_until_ready()
        events = worker.events_for(worker.request(steps=None))
        video = worker.render(image=tmp_path / "image.png")

    # The stage is reported when it begins and after each step.
    assert [event.get("stage") for event in events].count("denoising") == 1 + steps
    assert video.audio is not None
    assert video.audio.rate_hz == rate_hz


def test_the_tiny_checkpoint_is_the_same_every_time(checkpoint: Path, tmp_path: Path) -> None:
    def contents(folder: Path) -> dict[Path, int]:
        return {file.relative_to(folder): hash(file.read_bytes()) for file in folder.rglob("*.*")}

    build(tmp_path, "2.3")

    assert contents(tmp_path) == contents(checkpoint)

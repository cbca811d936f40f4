"""The pixels that reach the model."""

from pathlib import Path

import numpy as np
import pytest
from PIL import ExifTags, Image

from capstan_ltx.errors import RenderError
from capstan_ltx.image import read_first_frame

RED, BLUE = (255, 0, 0), (0, 0, 255)


@pytest.mark.parametrize("size", [(300, 100), (100, 300)])
def test_crops_to_the_centre_instead_of_stretching(tmp_path: Path, size: tuple[int, int]) -> None:
    image = Image.new("RGB", size, RED)
    x, y = size[0] // 2, size[1] // 2
    image.paste(BLUE, (x - 60, y - 60, x + 60, y + 60))
    image.save(tmp_path / "image.png")

    frame = read_first_frame(tmp_path / "image.png", 64, 64)

    assert frame.getcolors() == [(64 * 64, BLUE)]


def test_turns_a_sideways_photo_upright(tmp_path: Path) -> None:
    stored = Image.new("RGB", (128, 64), BLUE)
    stored.paste(RED, (0, 0, 64, 64))
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6  # The stored left edge is the top.
    stored.save(tmp_path / "photo.jpg", exif=exif)

    pixels = np.asarray(read_first_frame(tmp_path / "photo.jpg", 64, 128), dtype=int)

    assert np.abs(pixels[:48] - RED).max() < 8
    assert np.abs(pixels[80:] - BLUE).max() < 8


@pytest.mark.parametrize("mode", ["L", "P", "RGBA", "CMYK"])
def test_converts_to_rgb_whatever_the_file_is_called(tmp_path: Path, mode: str) -> None:
    Image.new("RGB", (8, 8), (102, 102, 102)).convert(mode).save(tmp_path / "input", "TIFF")

    frame = read_first_frame(tmp_path / "input", 32, 32)

    assert frame.getcolors() == [(32 * 32, (102, 102, 102))]


def test_refuses_an_image_too_large_to_decode_safely(tmp_path: Path) -> None:
    Image.new("1", (14_000, 14_000)).save(tmp_path / "huge.png")

    with pytest.raises(RenderError, match="too many pixels") as refusal:
        read_first_frame(tmp_path / "huge.png", 64, 64)

    assert refusal.value.fault == "input"

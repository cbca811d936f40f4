"""The file keeps what the model made."""

from pathlib import Path

import numpy as np

from capstan_ltx.mp4 import Clip, Sound, write_mp4
from video import read_video


def test_keeps_colours_and_stereo_channels(tmp_path: Path) -> None:
    colours = [(255, 0, 0), (0, 255, 0), (0, 0, 255), (0, 0, 0), (255, 255, 255), (200, 140, 90)]
    frames = [np.full((32, 64, 3), colour, np.uint8) for colour in colours]
    tone = np.sin(np.arange(24_000) * 0.1) / 2
    left_only = np.stack([tone, 0 * tone]).astype(np.float32)

    write_mp4(tmp_path / "clip.mp4", Clip(64, 32, 6, frames, Sound(left_only, 24_000)))

    video = read_video(tmp_path / "clip.mp4")
    assert np.abs(video.pixels - np.stack(frames)).max() <= 3
    assert video.audio is not None
    assert np.abs(video.audio.samples[:, :24_000] - left_only).mean() < 0.005

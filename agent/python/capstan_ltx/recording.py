"""Reads the videos that the agent has prepared."""

from pathlib import Path

import av
import numpy as np
from numpy.typing import NDArray
from PIL import Image


def read_frames(path: Path, width: int, height: int) -> list[Image.Image]:
    with av.open(str(path)) as container:
        scaled = (
            frame.reformat(width, height, "rgb24", interpolation="AREA")
            for frame in container.decode(video=0)
        )
        return [Image.fromarray(frame.to_ndarray()) for frame in scaled]


def read_samples(path: Path, rate_hz: int) -> NDArray[np.float32]:
    """A row for each stereo channel. It ends with the picture, before AAC's padding."""
    resampler = av.AudioResampler(format="fltp", layout="stereo", rate=rate_hz)
    with av.open(str(path)) as container:
        picture = container.streams.video[0]
        assert picture.average_rate, "the agent writes a constant rate"
        count = round(picture.frames / picture.average_rate * rate_hz)
        # None drains the resampler.
        frames = [*container.decode(audio=0), None]
        chunks = [each.to_ndarray() for frame in frames for each in resampler.resample(frame)]
    return np.concatenate(chunks, axis=1)[:, :count].astype(np.float32)

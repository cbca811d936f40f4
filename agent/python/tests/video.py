"""Decodes an MP4 into what a test can look at."""

from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Audio:
    codec: str
    rate_hz: int
    seconds: float
    samples: NDArray[np.float32]


@dataclass(frozen=True)
class Video:
    codec: str
    pixel_format: str | None
    fps: Fraction | None
    pixels: NDArray[np.int16]
    """Frame x height x width x RGB, signed so that two videos can be subtracted."""
    audio: Audio | None

    def distance(self, other: "Video") -> float:
        """The mean difference of a pixel, out of 255."""
        return float(np.abs(self.pixels - other.pixels).mean())


def read_video(path: Path) -> Video:
    with av.open(str(path)) as container:
        (stream,) = container.streams.video
        frames = [frame.to_ndarray(format="rgb24") for frame in container.decode(stream)]
        pixels = np.stack(frames).astype(np.int16)
        codec = stream.codec_context
        return Video(codec.name, codec.pix_fmt, stream.average_rate, pixels, _read_audio(path))


def _read_audio(path: Path) -> Audio | None:
    with av.open(str(path)) as container:
        if not container.streams.audio:
            return None
        (stream,) = container.streams.audio
        assert stream.duration is not None
        assert stream.time_base is not None
        chunks = [frame.to_ndarray() for frame in container.decode(stream)]
        samples = np.concatenate(chunks, axis=1).astype(np.float32)
        seconds = float(stream.duration * stream.time_base)
        return Audio(stream.codec_context.name, stream.rate, seconds, samples)

"""Chooses how to fit a model into a GPU, and how large a clip then fits beside it."""

from dataclasses import dataclass

from capstan_ltx.options import Offload, Overrides, Quantization
from capstan_ltx.request import FRAMES_PER_LATENT, PIXELS_PER_LATENT

GIB = 2**30
# The 22B transformer's tensors peak at 300 KiB a token. The rest is for rounding sizes up to the
# grid, for keyframes and for fragmentation.
BYTES_PER_TOKEN = 400 * 2**10
# An estimate for the upsampler, a LoRA, and the layer that is running.
RESERVED_BYTES = 3 * GIB


@dataclass(frozen=True)
class Bounds:
    pixels: int
    frames: int

    @property
    def tokens(self) -> int:
        return self.pixels // PIXELS_PER_LATENT**2 * (self.frames // FRAMES_PER_LATENT + 1)


# At 24 fps these frames are 5, 10 and 20 seconds, after the tail of the clip before.
MODEST = Bounds(1280 * 720, 137)
ROOMY = Bounds(1920 * 1080, 137)
LADDER = (
    Bounds(640 * 360, 137),
    Bounds(960 * 540, 137),
    MODEST,
    Bounds(1280 * 720, 257),
    ROOMY,
    Bounds(1920 * 1080, 257),
    Bounds(1920 * 1080, 497),
    Bounds(2560 * 1440, 497),
    Bounds(3840 * 2160, 497),
)

# Exact weights come before rounded ones, and then the faster before the slower.
PREFERENCE: tuple[tuple[Offload, Quantization], ...] = (
    ("none", "none"),
    ("components", "none"),
    ("none", "fp8"),
    ("components", "fp8"),
)


@dataclass(frozen=True)
class Demand:
    """What a checkpoint asks of a GPU, in bfloat16."""

    transformer_bytes: int
    other_component_bytes: tuple[int, ...]
    token_copies: int
    """How many times over the transformer may hold a clip's tokens at once."""


@dataclass(frozen=True)
class Profile:
    offload: Offload
    quantization: Quantization
    tiling: bool
    max_pixels: int | None = None
    max_frames: int | None = None


def cpu_profile(overrides: Overrides) -> Profile:
    return Profile("none", overrides.quantization or "none", bool(overrides.tiling))


def gpu_profile(demand: Demand, free_bytes: int, overrides: Overrides) -> Profile:
    """The best arrangement with room for 1080p, else for 720p, else the one with the most room."""

    def fits(bounds: Bounds, offload: Offload, quantization: Quantization) -> bool:
        return _peak_bytes(demand, bounds, offload, quantization) <= free_bytes

    allowed = [
        (overrides.offload or offload, overrides.quantization or quantization)
        for offload, quantization in PREFERENCE
    ]
    # A layer at a time leaves no weights on the GPU, so rounding them would make no room.
    offload = overrides.offload or "layers"
    smallest = (offload, overrides.quantization or ("none" if offload == "layers" else "fp8"))
    offload, quantization = next(
        (each for wanted in (ROOMY, MODEST) for each in allowed if fits(wanted, *each)), smallest
    )
    bounds = next((each for each in LADDER[::-1] if fits(each, offload, quantization)), LADDER[0])
    # Tiles start above 512 pixels a side, and the bounds allow nothing for decoding without them.
    tiling = overrides.tiling is not False
    return Profile(offload, quantization, tiling, bounds.pixels, bounds.frames)


def _peak_bytes(
    demand: Demand, bounds: Bounds, offload: Offload, quantization: Quantization
) -> int:
    working = bounds.tokens * demand.token_copies * BYTES_PER_TOKEN
    transformer = demand.transformer_bytes // (2 if quantization == "fp8" else 1)
    match offload:
        case "none":
            return RESERVED_BYTES + working + transformer + sum(demand.other_component_bytes)
        case "components":
            return RESERVED_BYTES + max(working + transformer, *demand.other_component_bytes)
        case "layers":
            return RESERVED_BYTES + working

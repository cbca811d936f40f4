"""The worker's command line."""

import argparse
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args

RecipeName = Literal["distilled", "guided"]
Offload = Literal["none", "components", "layers"]
Quantization = Literal["none", "fp8"]


@dataclass(frozen=True)
class Overrides:
    """The parts of the memory profile that the owner has set."""

    offload: Offload | None = None
    quantization: Quantization | None = None
    tiling: bool | None = None


@dataclass(frozen=True)
class Options:
    checkpoint: str
    recipe: RecipeName
    upsampler: str | None
    transformer_subfolder: str
    device: str | None
    loras: Path | None = None
    overrides: Overrides = field(default_factory=Overrides)


def parse_options() -> Options:
    parser = argparse.ArgumentParser(
        prog="python -m capstan_ltx",
        description="Render LTX-2 videos for JSON requests on stdin, until stdin closes.",
    )
    parser.add_argument(
        "--checkpoint",
        required=True,
        metavar="HUB_ID_OR_FOLDER",
        help="an LTX-2, 2.3 or 2.5 checkpoint in the diffusers layout",
    )
    parser.add_argument(
        "--recipe",
        required=True,
        choices=get_args(RecipeName),
        help="distilled for distilled weights, guided for full ones",
    )
    parser.add_argument(
        "--upsampler",
        metavar="HUB_ID_OR_FOLDER",
        help="what holds the distilled recipe's latent_upsampler/ (default: the checkpoint)",
    )
    parser.add_argument(
        "--transformer-subfolder",
        default="transformer",
        metavar="NAME",
        help="LTX-2.5 keeps its full weights in transformer_full (default: %(default)s)",
    )
    parser.add_argument("--device", help="cpu, cuda or cuda:N (default: cuda if there is one)")
    parser.add_argument("--loras", type=Path, metavar="FOLDER", help="holds .safetensors files")
    memory = parser.add_argument_group("memory profile (default: chosen from the GPU)")
    memory.add_argument("--offload", choices=get_args(Offload))
    memory.add_argument("--quantization", choices=get_args(Quantization))
    memory.add_argument("--tiling", choices=["on", "off"])

    values = vars(parser.parse_args())
    tiling = {"on": True, "off": False}.get(values.pop("tiling"))
    overrides = Overrides(values.pop("offload"), values.pop("quantization"), tiling)
    return Options(**values, overrides=overrides)

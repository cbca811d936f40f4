"""The worker's command line."""

import argparse
from dataclasses import dataclass
from typing import Literal, get_args

RecipeName = Literal["distilled", "guided"]


@dataclass(frozen=True)
class Options:
    checkpoint: str
    recipe: RecipeName
    upsampler: str | None
    transformer_subfolder: str
    device: str | None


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
    return Options(**vars(parser.parse_args()))

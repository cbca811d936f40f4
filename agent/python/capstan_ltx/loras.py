"""The owner's LoRAs. They run beside the weights and never change them, so none outlasts a job."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import torch
from diffusers import LTX2InContextPipeline
from safetensors import SafetensorError, safe_open
from safetensors.torch import load_file
from torch.nn.functional import linear

from capstan_ltx.errors import RenderError
from capstan_ltx.request import LoraChoice

DOWN_SUFFIX, UP_SUFFIX = ".lora_A.weight", ".lora_B.weight"


@dataclass(frozen=True)
class Lora:
    path: Path
    reference_downscale: int
    """How many times smaller than the clip an IC-LoRA's references were in training."""


@dataclass(frozen=True)
class Library:
    usable: Mapping[str, Lora]
    unusable: Mapping[str, str]
    """The reason for each, by name."""

    def find(self, name: str) -> Lora:
        if name not in self.usable:
            raise RenderError("provider", "The provider does not have this LoRA.")
        return self.usable[name]

    def reference_downscale(self, choices: Sequence[LoraChoice]) -> int:
        # A LoRA that only sets a style says 1, and goes with any other.
        factors = {self.find(each.name).reference_downscale for each in choices} - {1}
        if len(factors) > 1:
            raise RenderError("input", "These LoRAs need the source video at different sizes.")
        return max(factors, default=1)


@dataclass(frozen=True)
class _Patch:
    layer: torch.nn.Linear
    down: torch.Tensor
    up: torch.Tensor


def scan_loras(folder: Path | None, pipeline: LTX2InContextPipeline) -> Library:
    """Checks each file's header against the model, so that one that cannot work is not offered."""
    usable, unusable = {}, {}
    for path in sorted(folder.glob("*.safetensors")) if folder else []:
        try:
            usable[path.stem] = _inspect(path, pipeline)
        except (OSError, SafetensorError) as error:
            unusable[path.stem] = f"it cannot be read ({error})"
        except ValueError as error:
            unusable[path.stem] = str(error)
    return Library(usable, unusable)


@contextmanager
def applied(
    choices: Sequence[LoraChoice],
    library: Library,
    pipeline: LTX2InContextPipeline,
    device: torch.device,
) -> Iterator[None]:
    with ExitStack() as hooks:
        for choice in choices:
            weights = load_file(library.find(choice.name).path, device=str(device))
            for patch in _patches(weights, pipeline):
                hooks.enter_context(patch.layer.register_forward_hook(_adding(patch, choice.scale)))
        yield


def _inspect(path: Path, pipeline: LTX2InContextPipeline) -> Lora:
    with safe_open(path, framework="pt") as file:
        metadata = file.metadata() or {}
        keys = file.keys()
        shapes = {key: torch.empty(file.get_slice(key).get_shape(), device="meta") for key in keys}
    _patches(shapes, pipeline)
    if int(metadata.get("reference_temporal_scale_factor", 1)) != 1:
        raise ValueError("it needs references at a lower frame rate, which diffusers cannot give")
    return Lora(path, max(1, int(metadata.get("reference_downscale_factor", 1))))


def _patches(weights: dict[str, torch.Tensor], pipeline: LTX2InContextPipeline) -> list[_Patch]:
    """Like Lightricks' loader this reads no alpha. Unlike it, it skips no unknown layer."""
    renamed = pipeline.lora_state_dict(weights)
    names = [key.removesuffix(DOWN_SUFFIX) for key in renamed if key.endswith(DOWN_SUFFIX)]
    if not names:
        raise ValueError(f"it has no keys of the form diffusion_model.*{DOWN_SUFFIX}")
    layers = dict(pipeline.transformer.named_modules(prefix="transformer"))
    layers.update(pipeline.connectors.named_modules(prefix="connectors"))

    patches = []
    for name in names:
        layer = layers.get(name)
        down, up = renamed[name + DOWN_SUFFIX], renamed.get(name + UP_SUFFIX)
        if not (
            isinstance(layer, torch.nn.Linear)
            and up is not None
            and down.shape[1:] == (layer.in_features,)
            and up.shape == (layer.out_features, len(down))
        ):
            raise ValueError(f"its {name} does not fit this version of LTX")
        patches.append(_Patch(layer, down, up))
    return patches


def _adding(
    patch: _Patch, scale: float
) -> Callable[[object, tuple[torch.Tensor, ...], torch.Tensor], torch.Tensor]:
    def add(_layer: object, inputs: tuple[torch.Tensor, ...], output: torch.Tensor) -> torch.Tensor:
        narrow = linear(inputs[0].to(output), patch.down.to(output))
        return output + linear(narrow * scale, patch.up.to(output))

    return add

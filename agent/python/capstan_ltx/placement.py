"""Decides where the weights live: all on the GPU if they fit, otherwise in RAM until needed."""

import gc
import logging
from collections.abc import Sequence
from typing import Literal

import torch
from diffusers import DiffusionPipeline

from capstan_ltx.errors import LoadError

log = logging.getLogger(__name__)

Offload = Literal["none", "components", "layers"]

# An estimate of what a long HD clip needs beside the weights.
WORKING_BYTES = 16 * 2**30


def choose_device(name: str | None) -> torch.device:
    gpus = torch.cuda.device_count()
    usable = ["cpu", *(f"cuda:{index}" for index in range(gpus))]
    if name is None:
        name = "cuda" if gpus else "cpu"
    exact = "cuda:0" if name == "cuda" else name
    if exact not in usable:
        raise LoadError(
            f"There is no device {name} here. Choose from {', '.join(usable)}. "
            "If a GPU is missing, check its driver and that torch is a CUDA build."
        )
    return torch.device(exact)


def choose_dtype(device: torch.device) -> torch.dtype:
    return torch.bfloat16 if device.type == "cuda" else torch.float32


def choose_offload(component_bytes: Sequence[int], free_bytes: int) -> Offload:
    """The fastest arrangement that leaves room to work."""
    room_bytes = free_bytes - WORKING_BYTES
    if sum(component_bytes) <= room_bytes:
        return "none"
    if max(component_bytes) <= room_bytes:
        return "components"
    return "layers"


def place(pipeline: DiffusionPipeline, device: torch.device) -> None:
    if device.type == "cpu":
        return
    # Otherwise cache and memory calls open a context on GPU 0, which may be another worker's.
    torch.cuda.set_device(device)
    free_bytes, _ = torch.cuda.mem_get_info(device)
    offload = choose_offload(_component_bytes(pipeline), free_bytes)
    log.info("%s has %.0f GiB free; offloading: %s", device, free_bytes / 2**30, offload)

    pipeline.vae.enable_tiling()
    match offload:
        case "none":
            pipeline.to(device)
        case "components":
            pipeline.enable_model_cpu_offload(device=device)
        case "layers":
            pipeline.enable_sequential_cpu_offload(device=device)


def release_memory(pipeline: DiffusionPipeline) -> None:
    """Returns offloaded components to RAM. The pipeline does so only if it runs to its end."""
    pipeline.maybe_free_model_hooks()
    if torch.cuda.is_initialized():  # type: ignore[no-untyped-call]
        gc.collect()
        torch.cuda.empty_cache()


def _component_bytes(pipeline: DiffusionPipeline) -> list[int]:
    return [
        sum(weight.nbytes for weight in component.parameters())
        for component in pipeline.components.values()
        if isinstance(component, torch.nn.Module)
    ]

"""Puts the weights where a memory profile says: on the GPU, or in RAM until they are needed."""

import gc

import torch
from diffusers import DiffusionPipeline

from capstan_ltx.errors import LoadError
from capstan_ltx.memory import Demand, Profile, cpu_profile, gpu_profile
from capstan_ltx.options import Overrides

# Only the blocks' large matrices are rounded. They are nearly all of the weights.
KEPT_EXACT = (r"^(?!transformer_blocks|$)", "norm", "to_gate_logits")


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


def detect_profile(
    pipeline: DiffusionPipeline, device: torch.device, token_copies: int, overrides: Overrides
) -> Profile:
    if device.type == "cpu":
        return cpu_profile(overrides)
    # Otherwise cache and memory calls open a context on GPU 0, which may be another worker's.
    torch.cuda.set_device(device)
    free_bytes, _ = torch.cuda.mem_get_info(device)
    sizes = _component_bytes(pipeline)
    demand = Demand(sizes.pop("transformer"), tuple(sizes.values()), token_copies)
    return gpu_profile(demand, free_bytes, overrides)


def place(pipeline: DiffusionPipeline, device: torch.device, profile: Profile) -> None:
    if profile.tiling:
        pipeline.vae.enable_tiling()
    if profile.quantization == "fp8":
        # Stored in fp8 and widened a layer at a time, which needs no fp8 hardware.
        pipeline.transformer.enable_layerwise_casting(
            torch.float8_e4m3fn, choose_dtype(device), skip_modules_pattern=KEPT_EXACT
        )
    match profile.offload:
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


def _component_bytes(pipeline: DiffusionPipeline) -> dict[str, int]:
    return {
        name: sum(weight.nbytes for weight in component.parameters())
        for name, component in pipeline.components.items()
        if isinstance(component, torch.nn.Module)
    }

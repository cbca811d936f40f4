"""Turns prompts into embeddings. No other module hands a prompt to a library."""

from dataclasses import dataclass

import torch
from diffusers import LTX2InContextPipeline

from capstan_ltx.errors import RenderError


@dataclass(frozen=True)
class Embeddings:
    """Pipeline arguments, by their names there."""

    prompt_embeds: torch.Tensor
    prompt_attention_mask: torch.Tensor
    negative_prompt_embeds: torch.Tensor | None
    negative_prompt_attention_mask: torch.Tensor | None


def encode_prompts(
    pipeline: LTX2InContextPipeline, prompt: str, negative_prompt: str | None
) -> Embeddings:
    try:
        tensors = pipeline.encode_prompt(
            prompt, negative_prompt, do_classifier_free_guidance=negative_prompt is not None
        )
    except (torch.OutOfMemoryError, MemoryError, torch.AcceleratorError):
        raise
    except Exception as error:
        # The library's message may quote the prompt, so it must not reach the log either.
        message = f"The text encoder failed with {type(error).__name__}."
        raise RenderError("provider", message).with_traceback(error.__traceback__) from None
    return Embeddings(*tensors)

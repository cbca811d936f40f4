"""Makes a clip's sound go on from its tail's.

diffusers' pipelines take no sound as a condition. Its transformer does take a noise level for each
token, which is how a picture is pinned, so the same is done here for the first tokens of sound.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from diffusers import LTX2InContextPipeline
from transformers.audio_utils import mel_filter_bank

from capstan_ltx.recording import read_samples

# The audio VAE was trained on spectrograms made with these, which its configuration omits.
WINDOW_SAMPLES = 1024
MIN_MAGNITUDE = 1e-5

SILENT_PEAK = 1e-4


def encode_lead_in(
    pipeline: LTX2InContextPipeline, tail: Path, device: torch.device
) -> torch.Tensor | None:
    """Latents that are not normalized. None for a silent tail, which would silence the clip."""
    vae = pipeline.audio_vae
    config = vae.config
    samples_per_token = config.mel_hop_length * vae.temporal_compression_ratio
    samples = torch.from_numpy(read_samples(tail, config.sample_rate))
    tokens = samples.shape[1] // samples_per_token
    if tokens == 0 or samples.abs().max() < SILENT_PEAK:
        return None
    mel = log_mel(samples, config.sample_rate, config.mel_hop_length, config.mel_bins)
    latents: torch.Tensor = vae.encode(mel[None].to(device, vae.dtype)).latent_dist.mode()
    return latents[:, :, :tokens].float()


def log_mel(samples: torch.Tensor, rate_hz: int, hop_samples: int, bins: int) -> torch.Tensor:
    """Channel x time x bin."""
    window = torch.hann_window(WINDOW_SAMPLES)
    spectrum = torch.stft(samples, WINDOW_SAMPLES, hop_samples, window=window, return_complex=True)
    filters = mel_filter_bank(
        WINDOW_SAMPLES // 2 + 1, bins, 0, rate_hz / 2, rate_hz, norm="slaney", mel_scale="slaney"
    )
    mel = spectrum.abs().transpose(1, 2) @ torch.from_numpy(filters).float()
    return mel.clamp(min=MIN_MAGNITUDE).log()


@contextmanager
def pinned(pipeline: LTX2InContextPipeline, lead_in: torch.Tensor | None) -> Iterator[None]:
    """Shows the transformer the lead-in, free of noise, at every step. See also `restore`."""
    if lead_in is None:
        yield
        return
    vae = pipeline.audio_vae
    packed = lead_in.transpose(1, 2).flatten(2)
    known = (packed - vae.latents_mean.to(packed)) / vae.latents_std.to(packed)
    count = known.shape[1]

    def pin(_transformer: object, args: Any, kwargs: dict[str, Any]) -> Any:
        tokens = kwargs["audio_hidden_states"].clone()
        tokens[:, :count] = known
        levels = kwargs["audio_timestep"][:, None].repeat(1, tokens.shape[1])
        levels[:, :count] = 0
        return args, {**kwargs, "audio_hidden_states": tokens, "audio_timestep": levels}

    with pipeline.transformer.register_forward_pre_hook(pin, with_kwargs=True):
        yield


def restore(latents: torch.Tensor, lead_in: torch.Tensor | None) -> torch.Tensor:
    """The pipeline's own copy of the pinned tokens was never seen by the model, and is noise."""
    if lead_in is None:
        return latents
    return torch.cat([lead_in, latents[:, :, lead_in.shape[2] :]], dim=2)

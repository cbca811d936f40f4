"""The parts of a denoising pass."""

"""Fits the model into the GPU, and speeds it up there."""

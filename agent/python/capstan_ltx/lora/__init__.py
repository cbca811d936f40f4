"""LoRA files, and how they are applied."""

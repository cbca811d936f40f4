"""Which GPUs hold which weights."""

import pytest

from capstan_ltx.placement import Offload, choose_offload

GIB = 2**30
# Roughly the transformer, the text encoder and the rest of a 22B checkpoint.
COMPONENT_BYTES = [36 * GIB, 23 * GIB, 8 * GIB]


@pytest.mark.parametrize(
    ("free_gib", "offload"), [(94, "none"), (79, "components"), (47, "layers"), (23, "layers")]
)
def test_offloads_no_more_than_the_gpu_requires(free_gib: int, offload: Offload) -> None:
    assert choose_offload(COMPONENT_BYTES, free_gib * GIB) == offload

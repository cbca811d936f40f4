"""What loading finds, and what it tells the owner when it finds nothing."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from huggingface_hub import constants

from capstan_ltx.__main__ import explain
from capstan_ltx.checkpoint import load_checkpoint
from capstan_ltx.errors import LoadError
from capstan_ltx.options import Options


@pytest.fixture
def options(checkpoint: Path) -> Options:
    return Options(str(checkpoint), "distilled", None, "transformer", "cpu")


@pytest.mark.filterwarnings("ignore:The `local_dir_use_symlinks` argument")
def test_a_hub_id_loads_from_the_cache(
    options: Options, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    repository, commit = tmp_path / "models--capstan--tiny", "0" * 40
    shutil.copytree(options.checkpoint, repository / "snapshots" / commit)
    (repository / "refs").mkdir()
    (repository / "refs" / "main").write_text(commit)
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path))

    loaded = load_checkpoint(replace(options, checkpoint="capstan/tiny"))

    assert loaded.upsampler is not None
    assert loaded.pipeline.vae_spatial_compression_ratio == 32


def test_a_folder_without_a_checkpoint_says_what_is_needed(
    options: Options, tmp_path: Path
) -> None:
    with pytest.raises(LoadError) as failure:
        load_checkpoint(replace(options, checkpoint=str(tmp_path)))

    message = explain(failure.value)
    assert message.startswith(f"Could not load the checkpoint {tmp_path}")
    assert "diffusers layout" in message


def test_a_mistyped_folder_is_not_blamed_on_the_network(options: Options, tmp_path: Path) -> None:
    with pytest.raises(LoadError, match="there is no such folder"):
        load_checkpoint(replace(options, checkpoint=str(tmp_path / "mistyped")))


def test_a_missing_upsampler_names_the_option(options: Options, tmp_path: Path) -> None:
    with pytest.raises(LoadError, match="set `upsampler`"):
        load_checkpoint(replace(options, upsampler=str(tmp_path)))


def test_a_missing_transformer_is_not_replaced_by_the_default(options: Options) -> None:
    with pytest.raises(LoadError, match="Could not load elsewhere/ of the checkpoint"):
        load_checkpoint(replace(options, transformer_subfolder="elsewhere"))


def test_a_missing_device_lists_the_real_ones(options: Options) -> None:
    with pytest.raises(LoadError, match=r"no device cuda:99 here\. Choose from cpu"):
        load_checkpoint(replace(options, device="cuda:99"))

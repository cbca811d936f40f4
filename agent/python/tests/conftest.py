"""A tiny checkpoint, and a worker for each recipe that the tests share."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import pytest

from worker import ROOT, Worker

os.environ["HF_HUB_OFFLINE"] = "1"
# On tensors this small, torch's threads spend longer waiting for each other than working.
os.environ["OMP_NUM_THREADS"] = "1"


@pytest.fixture(scope="session")
def checkpoint(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("checkpoint")
    subprocess.run([sys.executable, ROOT / "scripts/make_tiny_checkpoint.py", folder], check=True)
    return folder


@pytest.fixture(scope="session")
def distilled(checkpoint: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Worker]:
    folder = tmp_path_factory.mktemp("distilled")
    with Worker(folder, "--checkpoint", checkpoint, "--recipe", "distilled") as worker:
        worker.wait_until_ready()
        yield worker


@pytest.fixture(scope="session")
def guided(checkpoint: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Worker]:
    folder = tmp_path_factory.mktemp("guided")
    with Worker(folder, "--checkpoint", checkpoint, "--recipe", "guided") as worker:
        worker.wait_until_ready()
        yield worker


@pytest.fixture(params=["distilled", "guided"])
def worker(request: pytest.FixtureRequest) -> Worker:
    chosen: Worker = request.getfixturevalue(request.param)
    return chosen

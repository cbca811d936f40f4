"""How the worker starts and stops."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from worker import ROOT, Worker


def test_a_folder_without_a_checkpoint_is_fatal(tmp_path: Path) -> None:
    with Worker(tmp_path, "--checkpoint", tmp_path, "--recipe", "distilled") as worker:
        code, (event,) = worker.wait_for_exit()

    assert (code, event["event"]) == (1, "fatal")
    assert event["message"].startswith(f"Could not load the checkpoint {tmp_path}")
    assert "diffusers layout" in event["message"]


def test_loads_once_and_renders_as_another_process_does(
    checkpoint: Path, distilled: Worker, tmp_path: Path
) -> None:
    weights = shutil.copytree(checkpoint, tmp_path / "weights")
    upsampler = tmp_path / "upsampler"
    upsampler.mkdir()
    shutil.move(weights / "latent_upsampler", upsampler)
    flags = ("--checkpoint", weights, "--recipe", "distilled", "--upsampler", upsampler)

    with Worker(tmp_path, *flags) as worker:
        ready = worker.wait_until_ready()
        shutil.rmtree(weights)
        shutil.rmtree(upsampler)

        assert (ready["device"], ready["gpu"]) == ("cpu", None)
        assert ready["load_seconds"] > 0
        assert worker.render().distance(distilled.render()) == 0


def test_exits_when_stdin_closes_in_mid_load(checkpoint: Path, tmp_path: Path) -> None:
    with Worker(tmp_path, "--checkpoint", checkpoint, "--recipe", "guided") as worker:
        worker.close_stdin()

        assert worker.wait_for_exit() == (0, [])


def test_exits_when_stdin_closes_in_mid_render(checkpoint: Path, tmp_path: Path) -> None:
    with Worker(tmp_path, "--checkpoint", checkpoint, "--recipe", "guided") as worker:
        worker.wait_until_ready()
        worker.send(worker.request(steps=1000))
        worker.wait_for_stage("denoising")

        worker.close_stdin()

        code, events = worker.wait_for_exit()
    assert code == 0
    assert all(event.get("stage") == "denoising" for event in events)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to one process")
def test_finishes_a_render_despite_sigint(guided: Worker) -> None:
    guided.send(guided.request(steps=10))
    guided.wait_for_stage("denoising")

    guided.process.send_signal(signal.SIGINT)

    assert guided.events_until_end()[-1]["event"] == "done"


def test_stray_prints_go_to_stderr() -> None:
    program = (
        "import os; from capstan_ltx.outbox import Outbox; outbox = Outbox.take_stdout();"
        "os.write(1, b'native '); print('python'); outbox.done('1')"
    )

    result = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True
    )

    assert result.stdout == '{"event": "done", "id": "1"}\n'
    assert result.stderr == "native python\n"

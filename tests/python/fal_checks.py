"""Drives fal's Python client against a gateway. The checks run together, each with its own key."""

import json
import os
import tempfile
from base64 import b64decode
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fal_client
import httpx

MODEL = "capstan/test-video"


def refusal(call: Callable[[], object]) -> fal_client.FalClientHTTPError:
    try:
        call()
    except fal_client.FalClientHTTPError as error:
        return error
    raise AssertionError("The call succeeded")


def subscribe(client: fal_client.SyncClient, arguments: dict) -> None:
    with tempfile.TemporaryDirectory() as folder:
        picture = Path(folder, "kite.png")
        picture.write_bytes(b64decode(os.environ["PNG"]))
        arguments = {**arguments, "image_url": fal_client.encode_file(picture)}
    updates = []
    video = client.subscribe(MODEL, arguments, with_logs=True, on_queue_update=updates.append)[
        "video"
    ]
    assert len(httpx.get(video["url"]).content) == video["file_size"]
    assert isinstance(updates[0], fal_client.Queued), updates
    assert updates[-1].logs[0]["message"] == f"Model: {MODEL}", updates
    assert updates[-1].metrics["inference_time"] > 0


def by_id(client: fal_client.SyncClient, arguments: dict) -> None:
    request_id = client.submit(MODEL, arguments, webhook_url=os.environ["HOOK_URL"]).request_id
    assert client.result(MODEL, request_id)["video"]["width"] == 320
    assert isinstance(client.status(MODEL, request_id), fal_client.Completed)


def repeat_and_cancel(client: fal_client.SyncClient, arguments: dict) -> None:
    handles = [client.submit(MODEL, arguments) for _ in range(2)]
    handles[0].cancel()
    client.cancel(MODEL, handles[1].request_id)
    assert handles[0].status().error_type == "gone"
    assert "was cancelled" in str(refusal(handles[1].get))


def lost_reply(client: fal_client.SyncClient, arguments: dict) -> None:
    # The relay finds the request to lose by the spelling of its model.
    assert client.subscribe(MODEL.upper(), arguments)["video"]["width"] == 320


def run_past_timeout(client: fal_client.SyncClient, arguments: dict) -> None:
    assert client.run(MODEL, arguments, timeout=3)["video"]["width"] == 320


def subscribe_past_timeout(client: fal_client.SyncClient, arguments: dict) -> None:
    try:
        client.subscribe(MODEL, arguments, client_timeout=8, start_timeout=600)
    except fal_client.FalClientTimeoutError:
        return
    raise AssertionError("The call did not time out")


def errors(client: fal_client.SyncClient, arguments: dict) -> None:
    unknown = refusal(lambda: client.submit(MODEL, {**arguments, "hat_size": 1}))
    assert (unknown.status_code, unknown.error_type) == (422, "invalid_input")
    assert "`hat_size` is not a known field" in str(unknown)
    assert "not a key" in str(
        refusal(lambda: fal_client.SyncClient("nonsense").run(MODEL, arguments))
    )
    late = refusal(lambda: client.subscribe(MODEL, arguments, start_timeout=2))
    assert (late.status_code, late.error_type) == (424, "provider_unavailable")


def run_check(name: str, buyer: dict) -> None:
    globals()[name](fal_client.SyncClient(buyer["key"]), buyer["input"])


assert fal_client.client.RUN_URL_FORMAT.startswith("https://127.0.0.1:")
assert fal_client.client.QUEUE_URL_FORMAT.startswith("https://127.0.0.1:")
buyers = json.loads(os.environ["BUYERS"])
with ThreadPoolExecutor(len(buyers)) as pool:
    list(pool.map(run_check, buyers, buyers.values()))

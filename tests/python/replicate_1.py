"""The README examples of Replicate's stable Python client. Each argument names one to run."""

import asyncio
import base64
import io
import json
import os
import sys

import replicate
from replicate.webhook import Webhooks, WebhookSigningSecret

IMAGE, TEXT, VIDEO = "capstan/test-image", "community/smollm2", "capstan/test-video"
SMALL = {"prompt": "a kite", "size": "320x180", "duration": 1}
REPLY = "A bowline holds\n ⚓."


def run() -> None:
    outputs = replicate.run(
        IMAGE, input={"prompt": "astronaut riding a rocket like a horse", "size": "64x64"}
    )
    assert [output.read()[1:4] for output in outputs] == [b"PNG"]


def files() -> None:
    png = base64.b64decode(os.environ["PNG"])
    video = replicate.run(VIDEO, input={**SMALL, "size": "128x72", "image": io.BytesIO(png)})
    assert b"".join(video)[4:8] == b"ftyp"
    [file] = replicate.files.list()
    assert file.size == len(png)
    assert replicate.files.get(file.id).etag == file.etag


def stream() -> None:
    prompt = {"prompt": "Please write a haiku about llamas."}
    assert "".join(str(event) for event in replicate.stream(TEXT, input=prompt)) == REPLY

    async def read() -> str:
        return "".join(
            [str(event) async for event in await replicate.async_stream(TEXT, input=prompt)]
        )

    assert asyncio.run(read()) == REPLY


def stream_error() -> None:
    failure = ""
    try:
        list(replicate.stream(TEXT, input={"prompt": "overlong"}))
    except RuntimeError as error:
        failure = str(error)
    assert "detail" in failure


def background() -> None:
    assert IMAGE in [model.id for model in replicate.models.list()]
    model = replicate.models.get(IMAGE)
    version = model.versions.get(model.latest_version.id)
    prediction = replicate.predictions.create(
        version=version,
        input={"prompt": "Watercolor painting of an underwater submarine", "size": "64x64"},
        webhook=os.environ["HOOK_URL"],
        webhook_events_filter=["completed"],
    )
    assert prediction.status == "starting"
    prediction.wait()
    assert prediction.status == "succeeded"
    assert replicate.default_client.accounts.current().name == "Test organization"


def webhook() -> None:
    body, headers = json.loads(os.environ["DELIVERY"])
    secret: WebhookSigningSecret = replicate.webhooks.default.secret()
    Webhooks.validate(headers=headers, body=body, secret=secret)


def long_run() -> None:
    assert replicate.run(VIDEO, input=SMALL).read()[4:8] == b"ftyp"


def short_wait() -> None:
    assert replicate.run(VIDEO, input=SMALL, wait=20).read()[4:8] == b"ftyp"


for name in sys.argv[1:]:
    globals()[name]()

"""The examples in the README of Replicate's Python client 2.x. Each argument names one to run."""

import base64
import io
import os
import sys
from pathlib import Path

import replicate

IMAGE, TEXT, VIDEO = "capstan/test-image", "community/smollm2", "capstan/test-video"
SMALL = {"prompt": "a kite", "size": "320x180", "duration": 1}
REPLY = "A bowline holds\n ⚓."

claude, seedream, veo = replicate.use(TEXT), replicate.use(IMAGE), replicate.use(VIDEO)


def chain() -> None:
    image_prompt = claude(prompt="bananas wearing cowboy hats", system_prompt="turn prompts into image prompts")
    assert image_prompt == REPLY
    images = seedream(prompt=image_prompt, size="64x64")
    video = veo(prompt="dancing bananas", image_input=images[0], size="128x72", duration=0.4)
    assert Path(video).read_bytes()[4:8] == b"ftyp"


def files() -> None:
    png = io.BytesIO(base64.b64decode(os.environ["PNG"]))
    [image] = replicate.run(IMAGE, input={"prompt": "a kite", "size": "64x64", "image": png})
    assert image.read()[1:4] == b"PNG"


def stream() -> None:
    assert "".join(str(event) for event in replicate.stream(TEXT, input={"prompt": "Name a knot."})) == REPLY


def listing() -> None:
    newest, *older = replicate.predictions.list()
    since = [each.id for each in replicate.predictions.list(created_after=newest.created_at)]
    before = [each.id for each in replicate.predictions.list(created_before=newest.created_at)]
    assert older and (since, before) == ([newest.id], [each.id for each in older])
    assert replicate.account.get().type == "organization"


def long_run() -> None:
    assert replicate.run(VIDEO, input=SMALL).read()[4:8] == b"ftyp"


for name in sys.argv[1:]:
    globals()[name]()

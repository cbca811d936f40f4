"""Drives OpenAI's Python client through a gateway. `openai.test.ts` starts both."""

import base64
import json
import os
import sys
import time

import openai
from expected_errors import raises

client = openai.OpenAI()
TEXT = "smollm2"
REPLY = "A bowline holds\n ⚓."
HELLO = [{"role": "user", "content": "Name a knot."}]
PNG = base64.b64decode(os.environ["PNG"])


def chat() -> None:
    whole = client.chat.completions.create(model=TEXT, messages=HELLO)
    assert (whole.choices[0].message.content, whole.usage.total_tokens) == (REPLY, 18)
    stream = client.chat.completions.create(model=TEXT, messages=HELLO, stream=True)
    assert "".join(chunk.choices[0].delta.content or "" for chunk in stream) == REPLY
    tools = [{"type": "function", "function": {"name": "weather", "parameters": {}}}]
    called = client.chat.completions.create(model=TEXT, messages=HELLO, tools=tools)
    assert called.choices[0].message.tool_calls[0].function.name == "weather"
    assert client.completions.create(model=TEXT, prompt="A knot:").choices[0].text == REPLY
    vectors = client.embeddings.create(model=TEXT, input=["a", "b"]).data
    assert vectors[1].embedding == [1, 1 + 1 / 1024, 1 + 2 / 1024]
    assert TEXT in [model.id for model in client.models.list()]


def images() -> None:
    asked = {"model": "capstan/test-image", "prompt": "a kite", "size": "64x64"}
    made = client.images.generate(**asked, n=2, output_format="webp", response_format="b64_json")
    assert [base64.b64decode(image.b64_json)[8:12] for image in made.data] == [b"WEBP"] * 2
    assert ".png?" in client.images.edit(**asked, image=("a.png", PNG)).data[0].url


def finished(video_id: str) -> None:
    while (status := client.videos.retrieve(video_id).status) in ("queued", "in_progress"):
        time.sleep(0.1)
    assert status == "completed"


def videos() -> None:
    first = client.videos.create(
        model="capstan/test-video",
        prompt="a kite",
        seconds="1",
        size="128x72",
        input_reference=("a.png", PNG),
        extra_body={"callback_url": os.environ["HOOK_URL"]},
    )
    finished(first.id)
    content = client.videos.download_content(first.id).read()
    assert content[4:8] == b"ftyp"
    assert client.videos.download_content(first.id, variant="thumbnail").read()[:2] == b"\xff\xd8"
    second = client.videos.extend(
        prompt="it lands",
        seconds="1",
        video=("a.mp4", content),
        extra_body={"model": "capstan/test-video"},
    )
    finished(second.id)
    assert [video.id for video in client.videos.list(limit=1)] == [second.id, first.id]
    assert client.videos.delete(second.id).deleted


def errors() -> None:
    with raises(openai.NotFoundError, match="no provider is serving"):
        client.chat.completions.create(model="gpt-5", messages=HELLO)
    with raises(openai.BadRequestError, match="`size` must be"):
        client.images.generate(model="capstan/test-image", prompt="a", size="large")
    with raises(openai.AuthenticationError):
        client.with_options(api_key="nonsense").models.list()


def webhook() -> None:
    body, headers, secret = json.loads(os.environ["DELIVERY"])
    assert client.webhooks.unwrap(body, headers, secret=secret).type == "video.completed"
    with raises(openai.InvalidWebhookSignatureError):
        client.webhooks.unwrap(body + " ", headers, secret=secret)


for name in sys.argv[1:]:
    {check.__name__: check for check in (chat, images, videos, errors, webhook)}[name]()

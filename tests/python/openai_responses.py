"""Drives Responses and files in OpenAI's Python client. `responses.test.ts` starts the gateway."""

import base64
import contextlib
import io
import os
import re
from importlib.metadata import metadata

import openai
import pydantic
from expected_errors import raises

MODEL = "smollm2"
REPLY = "A bowline holds\n ⚓."
PNG = base64.b64decode(os.environ["PNG"])


class Knot(pydantic.BaseModel):
    knot: str


example = re.findall(r"```python\n(.*?)```", metadata("openai").json["description"], re.S)[0]
with contextlib.redirect_stdout(io.StringIO()) as printed:
    exec(re.sub(r'model=".*"', f'model="{MODEL}"', example))
assert printed.getvalue() == REPLY + "\n"

client = openai.OpenAI()

with client.responses.stream(model=MODEL, input="Name a knot.") as stream:
    deltas = [event.delta for event in stream if event.type == "response.output_text.delta"]
    first = stream.get_final_response()
assert "".join(deltas) == first.output_text == REPLY

turns = [{"role": "user", "content": "Hi"}, *first.output, {"role": "user", "content": "As JSON."}]
parsed = client.responses.parse(model=MODEL, input=turns, text_format=Knot)
assert parsed.output_parsed == Knot(knot="bowline")

tools = [{"type": "function", "name": "weather", "parameters": {"type": "object"}}]
turns = [{"role": "user", "content": "Is it raining?"}]
called = client.responses.create(model=MODEL, input=turns, tools=tools)
openai.types.responses.Response.model_validate(called.to_dict())
[call] = called.output
assert (call.name, call.arguments) == ("weather", '{"city":"Oslo"}')
turns += [call, {"type": "function_call_output", "call_id": call.call_id, "output": "Rain"}]
assert client.responses.create(model=MODEL, input=turns, tools=tools).output_text == REPLY

file = client.files.create(file=("a.png", PNG), purpose="vision")
assert openai.types.FileObject.model_validate(file.to_dict()).bytes == len(PNG)
assert client.files.content(file.id).read() == PNG
shown = [{"role": "user", "content": [{"type": "input_image", "file_id": file.id}]}]
assert client.responses.create(model=MODEL, input=shown).output_text == REPLY

with raises(openai.APIError, match="provider_unavailable"):
    for event in client.responses.create(model=MODEL, input="break", stream=True):
        if event.type == "response.output_text.delta":
            client.models.list()

with raises(openai.APIStatusError, match="nothing was charged"):
    client.responses.create(model=MODEL, input="hang", timeout=12)

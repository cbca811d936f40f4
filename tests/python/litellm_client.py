"""Drives LiteLLM through a gateway. `responses.test.ts` starts both."""

import base64
import io
import os
import re
from importlib.metadata import metadata

import litellm
from expected_errors import raises

MODEL = "openai/smollm2"
REPLY = "A bowline holds\n ⚓."
HELLO = [{"role": "user", "content": "Name a knot."}]
PNG = base64.b64decode(os.environ["PNG"])
CAPSTAN = {"api_base": os.environ["OPENAI_BASE_URL"], "api_key": os.environ["OPENAI_API_KEY"]}

guide = {}
exec(os.environ["GUIDE"], guide)
assert guide["reply"].choices[0].message.content == REPLY
assert guide["reply"].usage.cost_usd == 0.000084
assert base64.b64decode(guide["images"].data[0].b64_json)[1:4] == b"PNG"
assert guide["content"][4:8] == b"ftyp"

# The README's first example ends with a call to another company's API, which is left out.
example = re.findall(r"```python\n(.*?)```", metadata("litellm").json["description"], re.S)[0]
example = example[: example.index("# Anthropic")].replace("your-openai-key", CAPSTAN["api_key"])
example, changes = re.subn(
    r'model=".*?"', f'model="{MODEL}", api_base="{CAPSTAN["api_base"]}"', example
)
assert changes == 1
readme = {}
exec(example, readme)
assert readme["response"].choices[0].message.content == REPLY

chunks = litellm.completion(model=MODEL, messages=HELLO, stream=True, **CAPSTAN)
assert "".join(chunk.choices[0].delta.content or "" for chunk in chunks) == REPLY

first = litellm.responses(model=MODEL, input=HELLO, **CAPSTAN)
assert (first.output_text, first.usage.total_tokens) == (REPLY, 18)
turns = [*HELLO, *first.output, *HELLO]
assert litellm.responses(model=MODEL, input=turns, **CAPSTAN).output_text == REPLY
events = list(litellm.responses(model=MODEL, input="Hi", stream=True, **CAPSTAN))
assert "".join(each.delta for each in events if each.type == "response.output_text.delta") == REPLY
assert events[-1].response.output_text == REPLY

vectors = litellm.embedding(model=MODEL, input=["a", "b"], **CAPSTAN).data
assert vectors[1]["embedding"] == [1, 1 + 1 / 1024, 1 + 2 / 1024]

edited = litellm.image_edit(
    model="openai/capstan/test-image",
    prompt="a kite",
    image=io.BytesIO(PNG),
    size="64x64",
    **CAPSTAN,
)
assert base64.b64decode(edited.data[0].b64_json)[1:4] == b"PNG"

with raises(Exception, match="nothing was charged"):
    hang = [{"role": "user", "content": "hang"}]
    litellm.completion(model=MODEL, messages=hang, timeout=12, **CAPSTAN)

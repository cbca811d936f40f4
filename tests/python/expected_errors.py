"""The clients' environments have no pytest, so their scripts check errors with this."""

import re
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def raises(kind: type[Exception], match: str = "") -> Iterator[None]:
    try:
        yield
    except kind as error:
        if not re.search(match, f"{getattr(error, 'code', '')} {error}"):
            raise
    else:
        raise AssertionError(f"{kind.__name__} was not raised")

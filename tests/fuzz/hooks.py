"""Keeps requests from being held open, which would take up to a minute each."""

from typing import Any

import schemathesis

WAITING_PATHS = ("/queue/next", "/v1/generations")


def is_held(wait: Any) -> bool:
    try:
        return wait == "auto" or 0 < float(wait) <= 60
    except (TypeError, ValueError, OverflowError):
        return False


@schemathesis.hook
def before_call(_context: object, case: schemathesis.Case, _options: object) -> None:
    has_body = case.path in WAITING_PATHS and isinstance(case.body, dict)
    if has_body and is_held(case.body.get("wait", "auto")):
        case.body["wait"] = 0
    if isinstance(case.query, dict) and is_held(case.query.get("wait")):
        case.query["wait"] = 0

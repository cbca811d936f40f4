"""Keeps each request from being held open, which would take up to a minute."""

import schemathesis

HELD = ("/queue/next", "/v1/generations")


@schemathesis.hook
def before_call(ctx, case, kwargs):
    if case.path in HELD and isinstance(case.body, dict):
        wait = case.body.get("wait", 1)
        if wait == "auto" or (isinstance(wait, int | float) and 0 < wait <= 60):
            case.body["wait"] = 0

"""Keeps requests from being held open, which would take up to a minute each."""

import schemathesis


def is_held(wait):
    try:
        return wait == "auto" or 0 < float(wait) <= 60
    except (TypeError, ValueError, OverflowError):
        return False


@schemathesis.hook
def before_call(ctx, case, kwargs):
    if case.path in ("/queue/next", "/v1/generations"):
        if isinstance(case.body, dict) and is_held(case.body.get("wait", "auto")):
            case.body["wait"] = 0
    if isinstance(case.query, dict) and is_held(case.query.get("wait")):
        case.query["wait"] = 0

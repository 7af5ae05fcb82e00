"""Variables that we set for our own processes, and that a user's program must not inherit."""

import json
import os
from pathlib import Path

_ORIGINALS = "IBFU_SWEEP_ORIGINALS"
SHARE = "IBFU_SWEEP_SHARE"  # "k/n" in the process that has the kth of a worker's n sets of cores


def importable() -> dict[str, str]:
    """So that a child finds this very package, even if it was never installed."""
    paths = [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[1])]
    return {"PYTHONPATH": os.pathsep.join(filter(None, paths))}


def overridden(changes: dict[str, str]) -> dict[str, str]:
    originals = {name: os.environ.get(name) for name in changes} | _originals()
    return os.environ | changes | {_ORIGINALS: json.dumps(originals)}


def users_own() -> dict[str, str]:
    restored = {**os.environ, **_originals(), _ORIGINALS: None}
    return {name: value for name, value in restored.items() if value is not None}


def _originals() -> dict[str, str | None]:
    return json.loads(os.environ.get(_ORIGINALS, "{}"))

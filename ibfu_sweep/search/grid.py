"""The runs of [sweep.grid]."""

import itertools
import math
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from ..documents import validate
from ..engine.kernels import Family
from ..errors import InputError, suggest
from ..study.schema import Finite, Method, Positive, Seed, Spread, Steps
from ..study.settings import HYPERPRIOR, LABORATORY, NEEDS, NOISE, SPREADS, Settings
from ..study.study import Study

MAX_RUNS = 200_000
_KINDS: dict[str, Any] = {
    **{name: Positive if name in SPREADS else Spread for name in (*HYPERPRIOR, *LABORATORY)},
    "prior_noise_sd": Positive,
    "noise_sd_spread": Spread,
    "method": Method,
    "orthogonal": bool,
    "kernel": Family,
    "seed": Seed,
}


def grid_runs(study: Study) -> list[Settings]:
    """Every combination within each block, once."""
    blocks = [flatten(block, study, "sweep.grid") for block in study.file.sweep.grid]
    if not blocks or not all(blocks):
        raise InputError("a sweep needs [sweep.grid], such as: kappa_sigma = [0.05, 0.1, 0.5]")
    axes = [{key: _axis(key, value) for key, value in block.items()} for block in blocks]
    size = sum(
        math.prod(axis.steps if isinstance(axis, Steps) else len(axis) for axis in block.values())
        for block in axes
    )
    if size > MAX_RUNS:
        raise InputError(f"the grid has {size:,} runs. The limit is {MAX_RUNS:,}")
    runs = (
        study.settings(dict(zip(block, values, strict=True)))
        for block in axes
        for values in itertools.product(*(_values(key, axis) for key, axis in block.items()))
    )
    return list(dict.fromkeys(runs))


def flatten(block: dict[str, Any], study: Study, section: str) -> dict[str, Any]:
    """With its keys checked, and `best.name` renamed as in the table of runs."""
    names = study.problem.parameters.names
    flat = {key: value for key, value in block.items() if key != "best"}
    if "best" in block:
        if not isinstance(block["best"], dict):
            raise InputError(f"{section}.best needs a parameter's name, as in best.{names[0]}")
        flat |= {f"best.{name}": value for name, value in block["best"].items()}
    known = {key: key for key in _KINDS if key not in NOISE.values()} | NOISE
    known |= {f"best.{name}": f"best_{name}" for name in names}
    for name in study.problem.knowledge.fixed:
        if {f"best.{name}", f"best_{name}"} & set(flat):
            raise InputError(f"{name} is fixed, so {section} cannot vary its best estimate")
    for key in flat:
        if key not in known and key not in known.values():
            raise InputError(f"unknown key {section}.{key}. {suggest(key, known)}")
        if key in LABORATORY and getattr(study.settings(), key) is None:
            needs = NEEDS[key.removesuffix("_spread")]
            raise InputError(f"{section}.{key} would change nothing. It needs {needs}")
    return {known.get(key, key): value for key, value in flat.items()}


def checked(key: str, value: object, section: str) -> Any:
    try:
        return TypeAdapter(_KINDS.get(key, Finite)).validate_python(value, strict=True)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].lower()
        raise InputError(f"{section}.{key} has the value {value!r}: {reason}") from None


def _axis(key: str, value: object) -> Steps | list[object]:
    if isinstance(value, dict):
        return validate(Steps, value, "the study", f"sweep.grid.{key}.")
    if value == []:
        raise InputError(f"sweep.grid.{key} has no values")
    return value if isinstance(value, list) else [value]


def _values(key: str, axis: Steps | list[object]) -> list[object]:
    if isinstance(axis, Steps):
        if axis.log and min(axis.start, axis.to) <= 0:
            raise InputError(
                f"sweep.grid.{key} is log-spaced, so its ends must be above 0. "
                "Add log = false for even spacing"
            )
        space = np.geomspace if axis.log else np.linspace
        axis = space(axis.start, axis.to, axis.steps).tolist()
    if key == "seed":
        axis = [int(v) if isinstance(v, float) and v.is_integer() else v for v in axis]
    return [checked(key, value, "sweep.grid") for value in axis]

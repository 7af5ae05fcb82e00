"""The files of the examples that `init` writes."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, suggest
from ..study.settings import MEDIANS
from . import synthetic
from .roles import Roles
from .starter import MODEL, PROGRAM, SPRING, study_text

EXAMPLES = ("study1", "study2", "drop", "spring", "steel", "bars", "brass")
_PAPER = {"study1": (10, 0.1, 0.1, 0.1), "study2": (0.5, 0.2, 0.1, 0.1)}
_MPA = {"unit": "MPa"}


def example_files(name: str) -> dict[str, str]:
    if name not in EXAMPLES:
        raise InputError(f"there is no example {name!r}. {suggest(name, EXAMPLES)}")
    if name == "drop":
        sources = {"observations": "drops.csv", "simulator": "vacuum.py:eta"}
        gravity = {"g": {"range": [6, 14], "best": 9.81, "bounds": [1, np.inf], "unit": "m/s²"}}
        roles = Roles({"height": {"unit": "m"}}, {"time": {"unit": "s"}})
        return {
            "drops.csv": synthetic.drops(1).to_csv(index=False),
            "vacuum.py": MODEL.format(body="return np.sqrt(2 * x[:, 0] / theta[:, 0])"),
            "study.toml": study_text(sources, roles, gravity),
        }
    if name in ("bars", "brass"):
        return _bars() if name == "bars" else _brass()
    if name == "steel":
        measured, runs = synthetic.tensile_tests(1)
        roles = Roles({"temperature": {"unit": "°C"}, "strain": {}}, {"stress": _MPA})
        parameters = {
            "gain": {"range": [100, 400], "best": 280} | _MPA,
            "rate": {"range": [5, 20], "best": 11},
        }
        text = study_text(
            {"observations": "measured.csv", "simulations": "runs.csv"}, roles, parameters
        )
        return {
            "measured.csv": measured.to_csv(index=False),
            "runs.csv": runs.to_csv(index=False),
            "study.toml": text,
        }
    if name == "spring":
        roles, stiffness = Roles({"stretch": {}}, {"force": {}}), {"range": [50, 200], "best": 120}
        text = study_text({"observations": "pulls.csv"}, roles, {"stiffness": stiffness})
        return {
            "pulls.csv": synthetic.pulls(1).to_csv(index=False),
            "spring.awk": SPRING,
            "study.toml": text + PROGRAM,
        }
    tables = {
        "observations": synthetic.observations(name, 1),
        "simulations": synthetic.simulations(1),
        "truth": synthetic.truth(name),
    }
    text = study_text(
        {role: f"{role}.csv" for role in tables} | {"output_scale": 1.0},
        Roles({"x": {}}, {"y": {}}),
        {each: {"range": [0, 2], "best": 1.0} for each in ("theta1", "theta2")},
        dict(zip(MEDIANS, _PAPER[name], strict=True)),
    )
    files = {f"{role}.csv": table.to_csv(index=False) for role, table in tables.items()}
    return files | {"study.toml": text}


def _bars() -> dict[str, str]:
    curves = synthetic.raw_curves(1)
    sources = {"observations": [{"file": name} for name in curves], "specimen": "file"}
    parameters: dict[str, dict[str, Any]] = {
        "initial": {"prior": {"mean": 240, "sd": 25}} | _MPA,
        "gain": {"prior": {"median": 280, "spread": 0.25}} | _MPA,
        "rate": {"range": [5, 20], "prior": "uniform", "scatter": False},
    }
    law = "return theta[:, 0] + theta[:, 1] * (1 - np.exp(-theta[:, 2] * x[:, 0]))"
    return curves | {
        "voce.py": MODEL.format(body=law),
        "study.toml": study_text(
            sources | {"simulator": "voce.py:eta"},
            Roles({"strain": {"use": [0.01, 1]}}, {"stress": _MPA}),
            parameters,
            model={"noise_along": "strain"},
        ),
    }


def _brass() -> dict[str, str]:
    """Runs of two rival laws, and a study of the first."""
    measured, laws = synthetic.rival_laws(1)
    strains = pd.DataFrame({"strain": np.arange(1, 41) / 100})
    tables = {"measured": measured, **laws, "candidates": strains}
    text = study_text(
        {"observations": "measured.csv", "simulations": "voce.csv"},
        Roles({"strain": {}}, {"stress (MPa)": _MPA}),
        {"initial (MPa)": _MPA, "rise (MPa)": _MPA, "rate": {}},
    )
    return {f"{k}.csv": v.to_csv(index=False) for k, v in tables.items()} | {"study.toml": text}

"""The data behind the report's controls and its table."""

import base64
import json
from typing import Any

import numpy as np
import pandas as pd

from ...scoring.ranking import swept
from ...store.curves import Curves
from ...study.labels import Label
from ...study.problem import Problem
from ...study.settings import MEDIANS
from .. import style
from ..along import Along, field_label, held_at, known_points

MOST_RUNS = 5000
_MOST_NUMBERS = 1_600_000  # of two bytes each
_MOST_POINTS, _LEAST_POINTS = 50, 6  # along one curve
_MOST_OBSERVATIONS = 500  # in one panel
_MISSING = 65535
_COLUMNS = [
    *["status", "converged", "strategy", "ess_min", "loss", "cv_elpd", "cv_nrmse", "loo_elpd"],
    *["loo_reliable", "log_evidence", "rmse_y", "rms_kappa_effect", "rms_delta", "error"],
    "approximate",
]


def table_data(problem: Problem, runs: pd.DataFrame) -> dict[str, Any]:
    names = ["run_id", *(swept(runs) or MEDIANS), *(n for n in _COLUMNS if runs[n].notna().any())]
    labels = {f"best_{name}": problem.label(name) for name in problem.parameters.names}
    if not problem.several:
        labels |= dict.fromkeys(["rms_kappa_effect", "rms_delta"], problem.modelled(problem.output))
        labels["rmse_y"] = problem.label(problem.output)
    headings = [labels.get(name, Label(name)).titled(name) for name in names]
    return {"columns": headings, "rows": _rows(runs[names])}


def explorer_data(
    problem: Problem, runs: pd.DataFrame, first: pd.Series, curves: Curves, points: pd.DataFrame
) -> dict[str, Any]:
    """`curves` holds each run's mean and interval at `points`."""
    fields = [key for key in curves if key.kind != "anchor"]
    inputs, names = Along.each(problem), swept(runs)
    affordable = _MOST_NUMBERS // (3 * len(runs) * len(fields) * len(inputs))
    panels, thinned = [], False
    for field in fields:
        for along in (each for each in inputs if each.applies(problem, field)):
            on_line = np.flatnonzero(points["along"] == along.name)
            count = min(len(on_line), int(np.clip(affordable, _LEAST_POINTS, _MOST_POINTS)))
            kept = on_line[np.linspace(0, len(on_line) - 1, count).round().astype(int)]
            kept = on_line if along.levels else kept
            marks = known_points(problem, points.iloc[kept], field)
            thinned |= len(marks) >= _MOST_OBSERVATIONS
            panel = {
                "label": " ".join(field_label(problem, field).split()),
                "along": along.title,
                "held": held_at(problem, points, along),
                "levels": along.levels,
                "log": along.log,
                "date": along.date,
                "x": along.x(points.iloc[kept]).tolist(),
                "marks": marks[:: len(marks) // _MOST_OBSERVATIONS + 1].tolist(),
                "truth": field.kind != "y",
            }
            panels.append(panel | _packed(curves[field][..., kept].swapaxes(0, 1)))
    levels = {name: sorted(runs[name].unique().tolist()) for name in names}
    scores = [n for n in ("loss", "cv_elpd", "log_evidence") if runs[n].notna().any()]
    return {
        "settings": [
            {
                "name": name,
                "labels": style.shown_apart(values),
                "of_run": runs[name].map({value: i for i, value in enumerate(values)}).tolist(),
            }
            for name, values in levels.items()
        ],
        "scores": scores,
        "runs": _rows(runs[["run_id", "converged", *scores]]),
        "approximate": runs["approximate"].notna().tolist(),
        "first": int((runs["run_id"] == first["run_id"]).to_numpy().argmax()),
        "panels": panels,
        "most_marks": _MOST_OBSERVATIONS if thinned else None,
    }


def _rows(table: pd.DataFrame) -> list[list[Any]]:
    """With null for what is missing, and no more digits than are shown."""
    short = table.map(lambda v: float(f"{v:.5g}") if isinstance(v, float) else v)
    return json.loads(short.to_json(orient="values", double_precision=15))


def _packed(values: np.ndarray) -> dict[str, Any]:
    """(runs, 3, points), as 16-bit fractions of their span."""
    finite = np.isfinite(values)
    low, high = (values[finite].min(), values[finite].max()) if finite.any() else (0, 1)
    step = (high - low) / (_MISSING - 1) or 1
    codes = np.where(finite, ((values - low) / step).round(), _MISSING).astype("<u2")
    text = base64.b64encode(codes.tobytes()).decode()
    return {"low": float(low), "step": float(step), "codes": text}

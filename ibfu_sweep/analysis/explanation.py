"""What `explain` found of one run, set against the sweep around it."""

import json
from dataclasses import dataclass, field

import pandas as pd

from ..scoring.influence import judged, verdicts
from .sweep_summary import SweepSummary

_OF_ONE_FIT = ("influence", "structure", "contributions", "directions")
_MAY_BE_EMPTY = ("outputs", "drift", "trends")


@dataclass(frozen=True)
class Explanation:
    """What the data support, as `explain` returns it.

    Attributes:
        run_id: The run that is explained.
        verdicts: For each parameter and for delta, whether the data or the prior decide it.
        influence: The measures behind those verdicts, at each observation.
        structure: Whether each parameter must vary, and whether delta is needed.
        contributions: What kappa, delta and the emulator add to the prediction.
        directions: The combinations of parameters that the observations determine.
        effects: Which settings move each field. Empty without a sweep.
        averaged: The fields, averaged over the sweep's runs. Empty without a sweep.
        outputs: Which output informs which parameter, and how it pulls. Empty with one output.
        drift: Which inputs each parameter drifts with, which way and by how much.
        trends: The values that show each direction: at its ends and turns, or for each level.

    Example:
        >>> ibfu_sweep.explain("results/drop").structure["field"].tolist()
        ['g', 'delta']
    """

    run_id: str
    verdicts: pd.DataFrame
    influence: pd.DataFrame
    structure: pd.DataFrame
    contributions: pd.DataFrame
    directions: pd.DataFrame
    effects: pd.DataFrame
    averaged: pd.DataFrame
    outputs: pd.DataFrame = field(default_factory=pd.DataFrame)
    drift: pd.DataFrame = field(default_factory=pd.DataFrame)
    trends: pd.DataFrame = field(default_factory=pd.DataFrame)


def stored_explanation(run: pd.Series, sweep: SweepSummary) -> Explanation | None:
    """None unless `explain` has been asked about this run. The sweep may have grown since."""
    tables = {name: sweep.folder.explanation(run["run_id"], name) for name in _OF_ONE_FIT}
    if not all(map(len, tables.values())):
        return None
    tables |= {name: sweep.folder.explanation(run["run_id"], name) for name in _MAY_BE_EMPTY}
    return completed(tables, run, sweep)


def _anchored(run: pd.Series, sweep: SweepSummary) -> list[str]:
    """The parameters whose bands leave out constants that fit as well."""
    if not isinstance(run["rival_constants"], str):
        return []
    fields = sweep.folder.table("fields", [run["run_id"]]).query("kind == 'theta'")
    rival = fields["field"].map(json.loads(run["rival_constants"]))
    outside = ~rival.between(fields["q025"], fields["q975"])
    return [str(name) for name, rows in outside.groupby(fields["field"]) if rows.all()]


def confounded(influence: pd.DataFrame, directions: pd.DataFrame) -> list[str]:
    """The parameters that take part in a combination of which the observations say nothing.

    That is judged at the best estimates, so one that has lost nearly all the variance which the
    combination would leave it was determined after all, by the simulator's curvature.
    """
    loose = directions.query("not determined")
    shares = (loose["loading"] ** 2).groupby(loose["parameter"]).sum()
    left = 1 - influence.query("kind == 'theta'").groupby("field")["contraction"].median()
    return [str(name) for name, share in shares.items() if share > 0.01 and left[name] > share / 10]


def completed(tables: dict[str, pd.DataFrame], run: pd.Series, sweep: SweepSummary) -> Explanation:
    """From the tables that need only the run's own fit."""
    anchored = _anchored(run, sweep) + confounded(tables["influence"], tables["directions"])
    table = judged(sweep.with_movement(tables["influence"], run), anchored)
    tables = tables | {"influence": table, "verdicts": verdicts(table)}
    return Explanation(run["run_id"], **tables, effects=sweep.effects, averaged=sweep.averaged)

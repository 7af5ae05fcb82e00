"""Choosing among runs. Every function takes rows of the table of runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..study.settings import CHOICES, HYPERPRIOR, LABORATORY, NOISE, SPREADS, with_delta

_NEAR = 0.3  # with each setting's span counting as 1


def setting_columns(runs: pd.DataFrame) -> list[str]:
    best = [name for name in runs.columns if name.startswith("best_")]
    optional = [*NOISE.values(), *LABORATORY]
    held = [name for name in optional if name in runs and runs[name].notna().all()]
    return [*HYPERPRIOR, *held, *best, *CHOICES, "seed"]


def swept(runs: pd.DataFrame) -> list[str]:
    """The settings that vary."""
    names = [name for name in setting_columns(runs) if runs[name].nunique() > 1]
    if "method" in names and (runs["orthogonal"] == (runs["method"] == "ibfu")).all():
        return [name for name in names if name != "orthogonal"]  # it only follows the method
    return names


def comparable(runs: pd.DataFrame) -> pd.DataFrame:
    """The loss of a model with no delta lacks a term, so it is ranked only among its own."""
    whole = runs[with_delta(runs)]
    return whole if len(whole) else runs


def best_run(runs: pd.DataFrame) -> pd.Series | None:
    """The converged run with the least loss, if any has one."""
    losses = comparable(runs[runs["converged"]])["loss"].dropna()
    return runs.loc[losses.idxmin()] if len(losses) else None


def distance(runs: pd.DataFrame, settings: Mapping[str, Any], names: list[str]) -> pd.Series:
    """From `settings`, over `names`, with each setting's span across the runs counting as 1."""
    total = pd.Series(0.0, index=runs.index)
    for name in names:
        if name in (*CHOICES, "seed"):
            total += runs[name] != settings[name]
        elif pd.notna(settings.get(name)):
            values, wanted = runs[name], settings[name]
            if name in SPREADS:
                values, wanted = np.log(values), np.log(wanted)
            total += ((values - wanted) / (np.ptp(values) or 1)) ** 2
    return total


def crowding(runs: pd.DataFrame) -> np.ndarray:
    """How many runs lie near each, counting itself."""
    names = [k for k in swept(runs) if k not in (*CHOICES, "seed")]
    places = (
        np.array([np.log(runs[k]) if k in SPREADS else runs[k] for k in names])
        .reshape(-1, len(runs))
        .T
    )
    places = places / np.ptp(places, axis=0)
    return (
        KDTree(places).query_ball_point(places, _NEAR, return_length=True)
        if names
        else np.ones(len(runs))
    )


def nearest_run(runs: pd.DataFrame, settings: Mapping[str, Any]) -> pd.Series:
    """Of the converged ones, if there are any."""
    trusted = runs[runs["converged"]] if runs["converged"].any() else runs
    return runs.loc[distance(trusted, settings, setting_columns(runs)).idxmin()]

"""Each run's checks of its noise. Runs share all but the last, which looks at their own fit."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from ..engine.emulators.simulator import Simulator
from ..scoring.checks.diagnosis import diagnose
from ..scoring.checks.finding import Finding, to_json
from ..scoring.checks.misfit import Neighbours
from ..study.problem import Problem
from ..study.settings import Settings
from .tabulate import Summary

_COARSE = 4  # steps in a parameter's range, by which the start moves, so that runs share it
_FEW_VALUES = 2000


@dataclass(frozen=True)
class _Question:
    edition: str
    start: tuple[float, ...]
    student: bool
    along: str | None
    problem: Problem = field(compare=False)
    simulator: Simulator = field(compare=False)


@lru_cache(8)
def _answer(asked: _Question) -> tuple[list[Finding], list[Neighbours]]:
    """The shared findings, and the outputs in whose residuals a run may still show a misfit."""
    problem = asked.problem
    found = diagnose(problem, asked.simulator, np.array(asked.start), asked.student, asked.along)
    if asked.along or problem.observations.covariance is not None:
        return found, []
    explained = {each.output for each in found if each.check != "spread"}
    return found, [
        Neighbours(problem, j) for j in range(len(problem.outputs)) if j not in explained
    ]


def checks_ahead(problem: Problem, settings: Settings, simulator: Simulator) -> list[Finding]:
    """Wild values and a spread that grows, either of which can make a small fit very slow."""
    if len(problem.observations.y) > _FEW_VALUES:
        return []
    start = problem.parameters.scale(np.array(settings.best))
    with suppress(Exception):  # the run itself will report what the user's function raises
        found = diagnose(problem, simulator, start, settings.nu is not None, settings.noise_along)
        return [each for each in found if each.check in ("wild", "spread")]
    return []


def noise_checks(
    problem: Problem, simulator: Simulator, rows: list[dict[str, Any]], at_rows: Summary
) -> list[str]:
    """As JSON, for a fit or for the runs of a pool, which state the same noise."""
    settings, parameters = Settings.from_columns(rows[0], problem), problem.parameters
    theta = np.array([band.mean.mean() for band in at_rows.bands[: len(parameters.names)]])
    start = tuple((0.5 + np.trunc(_COARSE * (parameters.scale(theta) - 0.5)) / _COARSE).tolist())
    student = settings.nu is not None
    shared, neighbours = _answer(
        _Question(problem.edition, start, student, settings.noise_along, problem, simulator)
    )
    transform, texts = problem.transform(), []
    y = transform.scale(problem.observations.y)
    for run in range(len(rows)):
        residuals = y - transform.scale(at_rows.means("y", run)[:, 0])
        own = [each.finding for each in neighbours if each.run_together(residuals)]
        texts.append(to_json(shared + own))
    return texts

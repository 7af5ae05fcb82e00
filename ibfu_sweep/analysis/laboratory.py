"""What a run assumes of its specimens, its censored values and its noise, in sentences."""

import numpy as np

from ..study.problem import Problem
from ..study.settings import Settings
from .scatter import scatter_text

_MOST_NAMES = 8


def laboratory_lines(problem: Problem, settings: Settings) -> list[str]:
    """None for independent normal errors."""
    lines = _specimens(problem, settings) + _censoring(problem)
    if settings.nu is not None:
        lines.append(
            f"Noise: Student's t with {settings.nu:g} degrees of freedom, so a wild value counts "
            "for little"
        )
    if settings.noise_along is not None:
        lines.append(
            f"Noise: correlated along {settings.noise_along} within each curve, over about "
            f"{settings.noise_length:g} of its range by noise_length"
        )
    return lines


def _specimens(problem: Problem, settings: Settings) -> list[str]:
    if not (names := problem.specimens):
        return []
    shown = names if len(names) <= _MOST_NAMES else (*names[:3], "...", names[-1])
    scatter = "none, so every specimen has the same parameters"
    if median := settings.scatter_sigma:
        sds = ", ".join(scatter_text(problem, name, median) for name in problem.scattered)
        scatter = (
            f"in {', '.join(problem.scattered)}, with an sd of about {median:g} "
            f"of the range by scatter_sigma ({sds})"
        )
    return [
        f"Specimens: {len(names)}, by {problem.specimen_column} ({', '.join(shown)})",
        f"Scatter between specimens: {scatter}",
    ]


def _censoring(problem: Problem) -> list[str]:
    observed, lines = problem.observations, []
    for j, output in enumerate(problem.outputs):
        sides = (
            np.zeros(0) if observed.censored is None else observed.censored[observed.output == j]
        )
        counts = {"above": (sides > 0).sum(), "below": (sides < 0).sum()}
        if parts := [f"{count} {side} the value given" for side, count in counts.items() if count]:
            lines.append(
                f"Censored: of {len(sides)} values of {output.name}, {' and '.join(parts)}"
            )
    return lines

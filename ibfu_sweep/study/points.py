"""The points at which a fit evaluates the model. Its cost follows their count."""

from collections.abc import Sequence

from ..engine.curves import Curves
from ..engine.distinct_inputs import DistinctInputs
from .problem import Problem
from .settings import Settings


def distinct_inputs(problem: Problem, settings: Settings) -> DistinctInputs:
    """Those that it begins with. Where errors run together, they are the curves' knots."""
    return curves_of(problem, settings).data if settings.noise_along else every_point(problem)


def every_point(problem: Problem) -> DistinctInputs:
    points = problem.observed_points()
    return DistinctInputs.of(points, len(problem.outputs), bool(problem.specimens))


def curves_of(problem: Problem, settings: Settings) -> Curves:
    return Curves.of(every_point(problem), *columns(problem, [str(settings.noise_along)]))


def columns(problem: Problem, inputs: Sequence[str]) -> tuple[int, ...]:
    """Those inputs' columns in the points. A category has several."""
    start, chosen = problem.inputs.start, sorted(map(problem.inputs.names.index, inputs))
    return tuple(column for i in chosen for column in range(start(i), start(i + 1)))

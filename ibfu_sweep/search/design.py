"""Where a simulator may be run, and space-filling designs there."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from ..engine.linalg import Array, Mask
from ..errors import InputError
from ..study.assembly.advice import priors_beyond
from ..study.assembly.feasibility import telling_places
from ..study.problem import Problem, rounded
from ..study.study import Study

Point = dict[str, float | str]
_MOST_OPTIMISED = 300  # runs, beyond which a plain Latin hypercube fills space as well
_CANDIDATES = 8  # for each run that is added to a design
_MOST_TRIED = 2_000_000  # rows, in search of those that the constraints allow


@dataclass(frozen=True)
class Region:
    """A run is a row: the inputs that are not a curve's index, and then the free parameters."""

    problem: Problem
    free: Mask  # among the inputs
    low: Array  # scaled, of each column
    high: Array

    @classmethod
    def of(cls, study: Study, problem: Problem | None = None) -> "Region":
        """`problem` is a results folder's, in place of the study's own."""
        problem, given = problem or study.problem, study.file.problem.inputs
        inputs, parameters = problem.inputs, problem.parameters
        free = np.array(
            [name not in inputs.curves + inputs.derived for name in inputs.names], dtype=bool
        )
        # An input that was observed at one value, and has no range, is held there.
        held = [
            not (name in given and given[name].range)
            and name not in inputs.levels
            and not np.ptp(x)
            for name, x in zip(inputs.names, problem.observations.x.T, strict=True)
        ]
        at = inputs.scale(problem.observations.x[0])
        of_inputs = np.array([np.where(held, at, 0), np.where(held, at, 1)])[:, free]
        within = parameters.scale(problem.bounds).clip(0, 1)
        for name in np.array(parameters.names)[within[0] >= within[1]]:
            raise InputError(f"the range of {name} lies outside its bounds")
        return cls(problem, free, *np.hstack([of_inputs, within]))

    @property
    def names(self) -> list[str]:
        inputs = [k for k, free in zip(self.problem.inputs.names, self.free, strict=True) if free]
        return inputs + list(self.problem.parameters.names)

    @property
    def columns(self) -> list[str]:
        """Of a table of runs, which has the fixed parameters too."""
        return [*self.names[: self.free.sum()], *self.problem.every_parameter]

    def notes(self) -> list[str]:
        """Of priors that reach well beyond it."""
        ends = self.split(np.array([self.low, self.high]))[1]
        return priors_beyond(self.problem.knowledge.priors, self.problem.parameters.names, ends)

    def admits(self, points: list[Point]) -> Mask:
        """Which of these planned runs have the fixed values, and meet the constraints."""
        fixed = self.problem.knowledge.fixed.items()
        held = np.array([all(point[k] == v for k, v in fixed) for point in points], dtype=bool)
        return held & self.allows(self.of_points(points))

    def allows(self, rows: Array) -> Mask:
        """Which meet the constraints. A curve must do so wherever it is observed."""
        problem, allowed = self.problem, np.ones(len(rows), dtype=bool)
        if problem.comparisons:
            x, theta = self.split(rows)
            for place in telling_places(problem.observations.x[:, ~self.free]):
                x[:, ~self.free] = place
                allowed &= (problem.margins(x, theta) > 0).all(1)
        return allowed

    def rows(self, x: Array, theta: Array) -> Array:
        """Scaled, from the user's units."""
        return np.c_[
            self.problem.inputs.scale(x)[:, self.free], self.problem.parameters.scale(theta)
        ]

    def split(self, rows: Array) -> tuple[Array, Array]:
        """In the user's units, with a curve's index in the middle of its range."""
        x, count = np.full((len(rows), len(self.free)), 0.5), self.free.sum()
        x[:, self.free] = rows[:, :count]
        theta = self.problem.parameters.unscale(rows[:, count:]).clip(*self.problem.bounds)
        return self.problem.inputs.unscale(x), theta

    def points(self, rows: Array) -> list[Point]:
        x, theta = self.split(rows)
        fixed, columns = dict(self.problem.knowledge.fixed), self.columns
        each = (dict(zip(self.names, row, strict=True)) for row in np.c_[x[:, self.free], theta])
        return [{k: self._written(k, (fixed | values)[k]) for k in columns} for values in each]

    def _written(self, name: str, value: float) -> float | str:
        inputs = self.problem.inputs
        if name in inputs.levels or name in inputs.dates:
            return inputs.shown(inputs.names.index(name), value)
        return rounded(value)

    def of_points(self, points: list[Point]) -> Array:
        inputs, parameters = self.problem.inputs, self.problem.parameters
        x = np.tile(inputs.high, (len(points), 1))
        for i, name in ((i, k) for i, k in enumerate(inputs.names) if self.free[i]):
            levels = inputs.levels.get(name)
            values: Any = [_position(name, levels, p[name]) if levels else p[name] for p in points]
            x[:, i] = (
                np.array(values, "datetime64[m]").astype(float) / 1440
                if name in inputs.dates
                else values
            )
        theta = np.array([[point[name] for name in parameters.names] for point in points], float)
        return self.rows(x, theta.reshape(len(points), len(parameters.names)))

    def simulated(self) -> Array:
        """The rows of the problem's own runs."""
        rows = [self.rows(runs.x, runs.theta) for runs in self.problem.runs]
        return np.unique(np.vstack([np.empty((0, len(self.low))), *rows]), axis=0)

    def encoded(self, rows: Array) -> Array:
        """So that distances are the engine's."""
        return np.c_[self.problem.inputs.encode(self.split(rows)[0]), rows[:, self.free.sum() :]]

    def fill(self, count: int, existing: Array, rng: np.random.Generator) -> Array:
        """A Latin hypercube, its most central run first.

        Beside `existing` rows, and in place of those that break a constraint, maximin.
        """
        if len(existing):
            return self._farthest(count, existing, rng)
        rows = self._hypercube(count, rng)
        if len(kept := rows[self.allows(rows)]) == count:
            return rows
        kept = kept if len(kept) else self.random(1, rng)
        return np.vstack([kept, self._farthest(count - len(kept), kept, rng)])

    def random(self, count: int, rng: np.random.Generator) -> Array:
        """Spread evenly over what the constraints allow."""
        sequence, size = qmc.Halton(len(self.low), seed=rng), count
        found = np.empty((0, len(self.low)))
        while len(found) < count:
            if sequence.num_generated > _MOST_TRIED:
                raise InputError(
                    f"problem.constraints allow {len(found)} of {sequence.num_generated:,} runs "
                    "tried within the ranges. Move or narrow the ranges to where they hold"
                )
            rows = self._stretched(sequence.random(size))
            found, size = np.vstack([found, rows[self.allows(rows)]]), min(2 * size, 100_000)
        return found[:count]

    def _hypercube(self, count: int, rng: np.random.Generator) -> Array:
        optimisation = "random-cd" if count <= _MOST_OPTIMISED else None
        unit = qmc.LatinHypercube(len(self.low), optimization=optimisation, seed=rng).random(count)
        for column in unit.T[: self.free.sum() * (count > 2)]:  # the observations reach the ends
            column[[column.argmin(), column.argmax()]] = 0, 1
        first = ((unit - 0.5) ** 2).sum(1).argmin()
        unit[[0, first]] = unit[[first, 0]]
        return self._stretched(unit)

    def _farthest(self, count: int, existing: Array, rng: np.random.Generator) -> Array:
        """Each as far as it can be from the existing rows, and from those before it."""
        rows = self.random(max(_CANDIDATES * count, 256), rng)
        places, chosen = self.encoded(rows), []
        gaps = KDTree(self.encoded(existing)).query(places)[0]
        for _ in range(count):
            chosen.append(gaps.argmax())
            gaps = np.minimum(gaps, np.linalg.norm(places - places[chosen[-1]], axis=1))
        return rows[chosen]

    def _stretched(self, unit: Array) -> Array:
        """Each level of a category gets an equal share."""
        rows = self.low + unit * (self.high - self.low)
        for i, name in enumerate(self.names):
            if count := len(self.problem.inputs.levels.get(name, ())):
                rows[:, i] = np.floor(unit[:, i] * count).clip(max=count - 1) / max(count - 1, 1)
        return rows


def _position(name: str, levels: tuple[str, ...], level: float | str) -> int:
    if level not in levels:
        raise InputError(f"a run was made at {name} = {level!r}, which is no longer a level")
    return levels.index(str(level))

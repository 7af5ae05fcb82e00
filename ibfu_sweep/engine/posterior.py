"""The answer of a calibration: fitted now, read back from a folder, or shared by a pool."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .bands import Fields, Sampled, Weighting
from .draws import Conditionals, Draws, Sample
from .linalg import Array, chunks
from .model import Model
from .solvers.solver import Solver

_POINTS_AT_ONCE = 100


@dataclass(frozen=True)
class Posterior:
    """n draws, which `weighting` turns into the posterior of each of j hyperpriors."""

    solver: Solver
    draws: Sample  # chain after chain
    weighting: Weighting
    chains: int = 1

    @property
    def model(self) -> Model:
        return self.solver.model

    def joint(self, rng: np.random.Generator) -> Draws:
        """With delta and y, at the first points. Those are all of them unless there are many."""
        draws, solver, parts = self.draws, self.solver, []
        if isinstance(draws, Draws):
            return draws
        if draws.rest.size and solver.holds_fields:
            return solver.at(draws, slice(0, solver.recorded))
        for some in map(draws.pick, chunks(len(draws.phi), solver.entries, room=1_000_000)):
            values = self.model.hyperprior.values(some.phi)
            pair = [
                solver.misfit(values, self.model.theta(k)) for k in (some.kappa, some.antithetic)
            ]
            parts.append(solver.complete(some, pair, rng))
        return Draws.joined(parts)

    def everywhere(self, first: Draws) -> Iterator[tuple[slice, Draws]]:
        """The draws that `joint` gave, and the same at each further block of the points."""
        yield first.rows, first
        m, step = len(self.model.data), max(100, 400_000 // len(first.phi))
        for start in range(first.rows.stop, m, step):
            yield (rows := slice(start, min(start + step, m))), self.solver.at(first, rows)

    def thinned(self, count: int) -> "Posterior":
        """With at most `count` draws for each hyperprior."""
        kept, weighting = self.weighting.thinned(count)
        return replace(self, draws=self.draws.sample().pick(kept), weighting=weighting, chains=1)

    def resized(self, count: int) -> "Posterior":
        """Of one hyperprior, with just so many draws: evenly spaced, then twins, then repeats."""
        draws = self.draws.sample()
        if count > len(draws.phi):
            twins = Sample(draws.phi, draws.antithetic, draws.kappa, draws.rest[:, ::-1])
            draws = Sample.joined([draws, twins])
        kept = np.arange(count) * len(draws.phi) // count
        return Posterior(self.solver, draws.pick(kept), Weighting.even(count))

    def conditionals(
        self, points: Array, rng: np.random.Generator, less: Array | None = None
    ) -> Conditionals:
        """At all the `points` at once, and so for a thinned posterior."""
        blocks = zip(*self._blocks(points, rng, less), strict=True)
        return Conditionals(*(np.concatenate(each, 2) for each in blocks))

    def predict(self, points: Array, rng: np.random.Generator) -> Iterator[Fields]:
        """For successive blocks of `points`."""
        normals = rng.standard_normal((2, len(self.draws.phi), 1, 1)) * [[1], [-1]]
        for block in self._blocks(points, rng, None):
            yield Fields(
                [Sampled.of(block.theta[..., k]) for k in range(self.model.parameters)],
                Sampled.of_gaussians(block.delta_mean, block.delta_sd, normals[0]),
                Sampled.of_gaussians(block.y_mean, block.y_sd, normals[1]),
            )

    def _blocks(
        self, points: Array, rng: np.random.Generator, less: Array | None
    ) -> Iterator[Conditionals]:
        # Shared by all points, so that bands are smooth and no point's result depends on others.
        normals = rng.standard_normal((len(self.draws.phi), len(self.model.link.loading), 1))
        for some in chunks(len(points), 1, room=_POINTS_AT_ONCE):
            with np.errstate(all="ignore"):
                own = None if less is None else less[some]
                found = self.solver.conditionals(self.draws.sample(), points[some], normals, own)
            yield found

"""The answer of a calibration: fitted now, read back from a folder, or shared by a pool."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .bands import Fields, Sampled, Weighting
from .draws import Draws, Sample, complete
from .linalg import Array
from .low_rank import LowRank
from .model import Model
from .prediction import Conditionals, conditionals


@dataclass(frozen=True)
class Posterior:
    """n draws, which `weighting` turns into the posterior of each of j hyperpriors."""

    model: Model
    draws: Sample  # of `sampled`, chain after chain
    weighting: Weighting
    chains: int = 1
    reduction: LowRank | None = None

    @property
    def sampled(self) -> Model:
        """The model that was sampled, and that predicts."""
        return self.reduction.reduced if self.reduction else self.model

    def joint(self, rng: np.random.Generator) -> Draws:
        """With delta and y, which are drawn if they were not kept, at every input of `model`."""
        draws = self.draws
        if not isinstance(draws, Draws):
            draws = complete(self.sampled, draws.phi, draws.kappa, rng)
        return self.reduction.expand(draws) if self.reduction else draws

    def thinned(self, count: int) -> "Posterior":
        """With at most `count` draws for each hyperprior."""
        kept, weighting = self.weighting.thinned(count)
        sample = Sample(self.draws.phi, self.draws.kappa, self.draws.antithetic)
        return replace(self, draws=sample.pick(kept), weighting=weighting, chains=1)

    def conditionals(
        self, points: Array, rng: np.random.Generator, less: Array | None = None
    ) -> Conditionals:
        """At all the `points` at once, and so for a thinned posterior."""
        blocks = conditionals(self.sampled, self.draws, points, rng, less)
        return Conditionals(*map(np.hstack, zip(*blocks, strict=True)))

    def predict(self, points: Array, rng: np.random.Generator) -> Iterator[Fields]:
        """For successive blocks of `points`."""
        normals = rng.standard_normal((2, len(self.draws.phi), 1, 1)) * [[1], [-1]]
        for block in conditionals(self.sampled, self.draws, points, rng):
            pairs = Conditionals(*(np.stack(np.split(column, 2), axis=1) for column in block))
            yield Fields(
                [Sampled.of(pairs.theta[..., k]) for k in range(self.model.parameters)],
                Sampled.of_gaussians(pairs.delta_mean, pairs.delta_sd, normals[0]),
                Sampled.of_gaussians(pairs.y_mean, pairs.y_sd, normals[1]),
            )

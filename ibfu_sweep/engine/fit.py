"""One calibration: the sampler, on the smallest model that is as good as the whole."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .low_rank import Compression, compressions
from .mcmc.trace import Draws
from .model import Model
from .prediction import Sample
from .samplers.sampler import Chains, sample, sample_plainly


@dataclass(frozen=True)
class Fit:
    model: Model
    chains: Chains  # of `core`
    compression: Compression | None = None

    @property
    def core(self) -> Model:
        """The model that was sampled, and that predicts."""
        return self.compression.core if self.compression else self.model

    @cached_property
    def sample(self) -> Sample:
        return Sample(*self.chains.draws.pooled()[:3])

    @cached_property
    def draws(self) -> Draws:
        """Of all the chains together, at every site of `model`."""
        pooled = self.chains.draws.pooled()
        return self.compression.expand(pooled) if self.compression else pooled


def fit(
    model: Model, rng: np.random.Generator, min_ess: float, max_draws: int, *, plain: bool = False
) -> Fit:
    """`plain` asks for the paper's Algorithm 1."""
    if plain:
        return Fit(model, sample_plainly(model, rng, min_ess, max_draws))
    for compression in compressions(model):
        chains = sample(compression.core, rng, min_ess, max_draws)
        if compression.is_accurate(chains.draws.pooled()):
            return Fit(model, chains, compression)
    return Fit(model, sample(model, rng, min_ess, max_draws))

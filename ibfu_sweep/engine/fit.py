"""One calibration: a sampler, on the smallest model that is as good as the whole."""

import numpy as np

from .bands import Weighting
from .low_rank import reductions
from .model import Model
from .posterior import Posterior
from .samplers.chains import Chains, sample


def fit(
    model: Model, rng: np.random.Generator, min_ess: float, max_draws: int, algorithm: str = "fast"
) -> tuple[Posterior, Chains]:
    """Algorithm 1 is a check on everything else, so it is given the whole model."""
    for reduction in reductions(model) if algorithm == "fast" else []:
        chains = sample(reduction.reduced, rng, min_ess, max_draws)
        if reduction.is_accurate(chains.draws.flat()):
            break
    else:
        reduction, chains = None, sample(model, rng, min_ess, max_draws, algorithm)
    count, length = chains.draws.y.shape[:2]
    even = Weighting.even(count * length)
    return Posterior(model, chains.draws.flat(), even, count, reduction), chains

"""Whether the observations lie where the prior predicts them."""

from typing import NamedTuple

import numpy as np

from ..engine.likelihoods.non_normal import NonNormal
from ..engine.model import Model
from ..engine.prior import draw_prior

_TAIL = 0.025  # of the prior's predictions, on each side
# Of an output's observations. Their errors are shared, so far more than 5% may be out by chance.
_MANY = 1 / 3


class Surprise(NamedTuple):
    output: int
    above: int  # observations, beyond the central 95% of the prior's predictions with noise
    below: int
    judged: int


def surprises(model: Model, rng: np.random.Generator, draws: int) -> list[Surprise]:
    """One for each output that has many observations outside. Replicates go by their mean."""
    data, likelihood = model.data, model.likelihood
    with np.errstate(all="ignore"):
        drawn = draw_prior(model, draws, rng)
        errors = likelihood.errors(model.hyperprior.values(drawn.phi), rng)
        y = drawn.y + data.summed(errors) / data.counts
    defined = np.isfinite(y).sum(0)
    above = (y >= likelihood.observed).sum(0) < _TAIL * defined
    below = (y <= likelihood.observed).sum(0) < _TAIL * defined
    if isinstance(likelihood, NonNormal):  # a limit that the prior passes is no surprise
        above &= data.summed(1.0 * (likelihood.sides < 0)) == 0
        below &= data.summed(1.0 * (likelihood.sides > 0)) == 0
    counts = (data.of_output * data.counts) @ np.c_[above, below, defined > 0]
    found = [Surprise(j, *row) for j, row in enumerate(counts.astype(int).tolist())]
    return [each for each in found if each.above + each.below >= max(_MANY * each.judged, 1)]

"""Summaries of the posterior at the sites."""

from typing import NamedTuple

import numpy as np

from .linalg import Array
from .model import Model
from .sampling.trace import Draws


class Band(NamedTuple):
    """A mean, a standard deviation and a central 95% interval."""

    mean: Array
    sd: Array
    q025: Array
    q975: Array

    @classmethod
    def of(cls, draws: Array, means: Array | None = None) -> "Band":
        """Over the first axis. Conditional `means`, where given, average with less noise."""
        mean = (draws if means is None else means).mean(0)
        low, high = np.quantile(draws, [0.025, 0.975], axis=0)
        return cls(mean, np.sqrt(np.mean((draws - mean) ** 2, axis=0)), low, high)


class Fields(NamedTuple):
    """At k points."""

    theta: Band  # (k, d)
    delta: Band  # (k,)
    y: Band  # (k,), without noise


def theta_draws(model: Model, draws: Draws) -> Array:
    """From n pooled draws and their twins, (2 n, m, d)."""
    return model.theta(np.concatenate([draws.kappa, draws.twin]))


def summarise(model: Model, draws: Draws) -> Fields:
    return Fields(
        Band.of(theta_draws(model, draws)),
        Band.of(draws.delta, draws.delta_mean),
        Band.of(draws.y, draws.y_mean),
    )

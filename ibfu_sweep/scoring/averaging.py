"""A field over all of a sweep's runs. Arrays are (runs, points)."""

import numpy as np
from scipy.special import ndtr

from ..engine.bands import Band
from ..engine.linalg import Array, Mask

_SUPPORTED = np.log(100)  # in log evidence below the best
_MOST_RUNS = 1500  # that an interval is found from


def supported(log_evidence: Array) -> Mask:
    """The runs whose hyperpriors the data do not rule out. All of them, if none has an evidence."""
    return ~(log_evidence < np.nanmax(log_evidence, initial=-np.inf) - _SUPPORTED)


def movement(means: Array, mean: Array, sd: Array) -> Array:
    """The RMS distance of the runs' means from one run's, in that run's sds."""
    return np.sqrt(np.mean((means - mean) ** 2, axis=0)) / np.where(sd > 0, sd, np.inf)


def mixture(runs: Band, weights: Array) -> Band:
    """The mean and sd are exact. For the interval, a run is two half normals through its own."""
    weights = weights / weights.sum()
    mean = weights @ runs.mean
    sd = np.sqrt(weights @ (runs.sd**2 + (runs.mean - mean) ** 2))
    if len(weights) > _MOST_RUNS:
        marks = (np.arange(_MOST_RUNS) + np.random.default_rng(0).random(_MOST_RUNS)) / _MOST_RUNS
        kept = weights.cumsum()[:-1].searchsorted(marks)
        runs = Band(*(column[kept] for column in runs))
        weights = np.full(_MOST_RUNS, 1 / _MOST_RUNS)
    centre = runs.mean.clip(runs.q025, runs.q975)
    below, above = np.maximum([centre - runs.q025, runs.q975 - centre], 1e-299) / 1.96

    def quantile(share: float) -> Array:
        low, high = runs.q025.min(0), runs.q975.max(0)
        for _ in range(20):
            middle = (low + high) / 2
            with np.errstate(over="ignore"):
                scores = (middle - centre) / np.where(middle < centre, below, above)
            low, high = np.where(weights @ ndtr(scores) < share, [middle, high], [low, middle])
        return (low + high) / 2

    return Band(mean, sd, quantile(0.025), quantile(0.975))

"""Pareto-smoothed importance weights (Vehtari et al. 2024), for many sets of weights at once.

ArviZ smooths one set at a time, which takes many times longer than the rest of a pooled run. The
tests hold these to ArviZ's.
"""

import numpy as np

from ..engine.linalg import Array

MAX_PARETO_K = 0.7  # above which no practical number of draws is enough


def smooth(log_ratios: Array) -> tuple[Array, Array]:
    """Normalised weights for each row, and each row's Pareto k."""
    count = log_ratios.shape[1]
    size = int(min(count / 5, 3 * np.sqrt(count)))
    weights = np.exp((log_ratios - log_ratios.max(1, keepdims=True)).clip(-300))
    places = weights.argpartition(-size - 1, axis=1)[:, -size - 1 :]
    places = np.take_along_axis(places, np.take_along_axis(weights, places, 1).argsort(1), 1)
    cutoff, tail = np.split(np.take_along_axis(weights, places, 1), [1], axis=1)
    with np.errstate(all="ignore"):
        k, scale = _fit_tail(tail - cutoff)
        quantiles = scale * np.expm1(-k * np.log1p(-(np.arange(size) + 0.5) / size)) / k
    # Weights that hardly vary have no tail to fit, and need none.
    flat, fitted = weights.min(1) > 1 - 1e-6, np.isfinite(quantiles).all(1, keepdims=True)
    tail = np.where(fitted & ~flat[:, None], (cutoff + quantiles).clip(max=1), tail)
    np.put_along_axis(weights, places[:, 1:], tail, 1)
    pareto_k = np.where(flat, 0, np.where(fitted, k, np.inf)[:, 0])
    return weights / weights.sum(1, keepdims=True), pareto_k


def _fit_tail(excess: Array) -> tuple[Array, Array]:
    """The shape and scale, as columns, of a generalised Pareto (Zhang and Stephens 2009)."""
    size = excess.shape[1]
    points = 30 + int(np.sqrt(size))
    steps = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    rates = 1 / excess[:, -1:] + steps / (3 * excess[:, [int(size / 4 + 0.5) - 1]])
    relative = (excess / excess[:, -1:]).astype(np.float32)
    products = (rates * excess[:, -1:]).astype(np.float32)[..., None] * relative[:, None]
    shapes = np.log(1 - products).mean(-1, dtype=float)
    profile = np.nan_to_num(size * (np.log(-rates / shapes) - shapes - 1), nan=-np.inf)
    odds = np.exp(profile - profile.max(1, keepdims=True))
    rate = (odds * rates).sum(1, keepdims=True) / odds.sum(1, keepdims=True)
    shape = np.log1p(-rate * excess).mean(1, keepdims=True)
    return (size * shape + 5) / (size + 10), -shape / rate

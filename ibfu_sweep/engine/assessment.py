"""How well weighted draws serve each hyperprior: their ESS, by the delta method (Owen 2013)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .draws import Draws, reported
from .linalg import Array, Indices, Mask
from .model import Model
from .tuning import TUNING

_RHAT_GROUPS = 8


class Assessment(NamedTuple):
    """One entry for each hyperprior assessed."""

    ess: Array  # the least of the weights', and of every quantity's mean and sd
    rhat: Array
    influential: Indices  # the draw that most unsettles the worst quantity
    sd_errors: Array  # (j, quantities or fields), the Monte Carlo error of the log of each sd

    def pick(self, rows: Indices | Mask) -> "Assessment":
        return Assessment._make(np.asarray(column)[rows] for column in self)

    def passes(self, min_ess: float) -> Mask:
        return (self.ess >= min_ess) & (self.rhat <= TUNING.max_rhat)

    @property
    def sd_error(self) -> Array:
        return self.sd_errors.max(1)

    def steadiness(self, min_ess: float) -> Array:
        """The draws so far, over those that would make the sds steady."""
        return (steady_sd_error(min_ess) / self.sd_error.clip(1e-6)) ** 2


def steady_sd_error(min_ess: Any) -> Any:
    """Above it sds are rough. That takes twice the error of a normal posterior's, at least."""
    return np.maximum(TUNING.rough_sd, (2 / min_ess) ** 0.5)


def assess_fields(
    model: Model, draws: Draws, weights: Array, chain: Indices | None, points: int | None = None
) -> Assessment:
    """With each field's RMS error over the observations. The first `points` give a quick guide."""
    found = assess(weights, reported(model, draws, points), chain)
    counts, size = model.data.counts[draws.rows][:points], draws.phi.shape[1]
    errors = found.sd_errors[:, size:].reshape(len(weights), -1, len(counts))
    return found._replace(sd_errors=np.sqrt(np.average(errors**2, -1, counts)))


def assess(weights: Array, values: Array, chain: Indices | None = None) -> Assessment:
    """Of (n, quantities) values, from the scatter between the chains, or else between the draws.

    With c_r the weighted sum over replicate r of a quantity less its mean, the variance of that
    mean is the sum of c_r^2. The same goes for its squared deviations.
    """
    values = values - weights.mean(0) @ values
    squares, count = values**2, len(values) if chain is None else int(chain.max()) + 1
    groups: Sequence[Indices | slice] = [slice(g, None, _RHAT_GROUPS) for g in range(_RHAT_GROUPS)]
    if chain is not None:
        order = (chain % _RHAT_GROUPS).argsort(kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(chain[order] % _RHAT_GROUPS)) + 1)
    masses, ones = _by_group(weights, values, groups)
    mean = ones.sum(0)

    powers = [squares, squares * values, squares**2]
    variance, fourth = _central_sums(1.0, mean, mean, *(weights @ each for each in powers))
    variance, squared = variance.clip(1e-300), weights**2
    if chain is None:
        mass = squared.sum(1, keepdims=True)
        sums = (squared @ each for each in [values, *powers])
        of_mean, of_fourth = _central_sums(mass, mean, *sums)
        of_variance = of_fourth - 2 * variance * of_mean + variance**2 * mass
    else:
        chains = [np.flatnonzero(chain == label) for label in range(count)]
        mass, one = _by_group(weights, values, chains)
        two = _by_group(weights, squares, chains)[1]
        of_mean = ((one - mean * mass) ** 2).sum(0)
        of_variance = ((two - mean * (2 * one - mean * mass) - mass * variance) ** 2).sum(0)
    ess = np.minimum(variance / of_mean, (fourth - variance**2) / of_variance)
    sd_errors = 0.5 * np.sqrt(of_variance.clip(0)) / variance
    between = ((ones - mean * masses) ** 2 / masses).sum(0) / variance

    # A quantity that does not vary, such as a parameter held at its bound, has no error.
    still = variance < 1e-20 + 1e-7 * mean**2
    ess[still], between[still], sd_errors[still] = np.inf, 0, 0
    ess = np.nan_to_num(ess * (count - 1) / count, posinf=np.inf)
    worst, rows = ess.argmin(1), np.arange(len(ess))
    distance = (values[:, worst].T - mean[rows, worst, None]) ** 2 / variance[rows, worst, None]
    return Assessment(
        np.minimum(ess.min(1), 1 / squared.sum(1)),
        (1 - between.max(1)).clip(1e-12) ** -0.5,
        (weights * (1 + distance)).argmax(1),
        sd_errors,
    )


def _central_sums(
    mass: Array | float, mean: Array, one: Array, two: Array, three: Array, four: Array
) -> tuple[Array, Array]:
    """The weighted sums of (values - mean) to the powers 2 and 4, from those of the values."""
    second = two - mean * (2 * one - mean * mass)
    fourth = four - mean * (4 * three - mean * (6 * two - mean * (4 * one - mean * mass)))
    return second, fourth


def _by_group(weights: Array, values: Array, groups: Sequence[Indices | slice]) -> list[Array]:
    """Each group's weight, (g, j, 1), and its weighted sums, (g, j, quantities)."""
    parts = ((np.ascontiguousarray(weights[:, rows]), values[rows]) for rows in groups)
    found = [(part.sum(1, keepdims=True), part @ some) for part, some in parts]
    return [np.array(column) for column in zip(*found, strict=True)]

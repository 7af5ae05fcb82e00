"""What a new reading of a new specimen would give: the prediction, with scatter and noise."""

import numpy as np
from scipy.special import chdtri, ndtr

from ..engine.bands import Band
from ..engine.linalg import Array, Indices, Mask, chunks
from ..engine.posterior import Posterior
from ..study.problem import Problem

_POINTS_AT_ONCE, _BISECTIONS = 100, 24
_LEAST_SPECIMENS = 2000  # pairs, each with scatter of its own


def measured(
    problem: Problem, posterior: Posterior, x: Array, known: Array, rng: np.random.Generator
) -> Band:
    """For each output at `x`. `known` is the sd of each of those values, or NaN."""
    every, output = problem.for_each_output(x)
    points = problem.points(every, output, np.full(len(every), len(problem.specimens)))
    if problem.scattered:
        posterior = posterior.resized(max(len(posterior.draws.phi), _LEAST_SPECIMENS))
    nu, seed, parts = posterior.model.likelihood.nu, rng.integers(2**63), []
    shares = (rng.permutation(count := 2 * len(posterior.draws.phi))[:, None] + 0.5) / count
    widening = 1 if nu is None else np.sqrt(nu / chdtri(nu, shares))  # a t is a mixture of normals
    for some in chunks(len(points), 1, room=_POINTS_AT_ONCE):
        given = posterior.conditionals(points[some], np.random.default_rng(seed))
        means, sds = np.concatenate(given.y_mean), np.concatenate(given.y_sd)
        noise = noise_sds(problem, posterior, output[some], known[some], means).repeat(2, 0)
        transform = problem.transform(output[some])
        ends = [_quantile(means, np.hypot(sds, widening * noise), p) for p in (0.025, 0.975)]
        moments = _moments(transform.unit * np.array([means, sds, noise]), nu, transform.log)
        parts.append([*moments, *map(transform.unscale, ends)])
    return Band(*np.concatenate(parts, -1)[:, None])


def noise_sds(
    problem: Problem, posterior: Posterior, output: Indices, known: Array, signal: Array
) -> Array:
    """(n, k), scaled. On a log scale, a `known` sd is relative to the (any, k) scaled `signal`."""
    model, transform = posterior.model, problem.transform(output)
    variances = model.likelihood.scales(model.hyperprior.values(posterior.draws.phi))
    known = known * np.exp(transform.log_stretch(transform.unscale(np.median(signal, 0))))
    return np.where(np.isnan(known), np.sqrt(variances)[:, output], known)


def _quantile(means: Array, sds: Array, share: float) -> Array:
    """Of each column's mixture of normals."""
    low, high = np.quantile(means - 4 * sds, 0.01, 0), np.quantile(means + 4 * sds, 0.99, 0)
    for _ in range(_BISECTIONS):
        below = ndtr(((middle := (low + high) / 2) - means) / sds).mean(0) < share
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


def _moments(mixture: Array, nu: float | None, log: Mask) -> tuple[Array, Array]:
    """The exponential of a t has none, so on a log scale they take the noise as normal."""
    means, sds, noise = mixture
    spread = 1 if nu is None else nu / (nu - 2) if nu > 2 else np.inf
    variances = sds**2 + np.where(log, 1, spread) * noise**2
    with np.errstate(over="ignore", invalid="ignore"):
        means = np.where(log, np.exp(means + variances / 2), means)
        variances = np.where(log, means**2 * np.expm1(variances), variances)
        return means.mean(0), np.sqrt(means.var(0) + variances.mean(0))

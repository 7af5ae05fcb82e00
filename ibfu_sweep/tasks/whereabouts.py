"""Where each run's parameters lie: out of their spans, on their bounds, or far from constants."""

import json
from typing import Any

import numpy as np

from ..engine.bands import Fields, Weighting
from ..engine.hyperprior import Hyperparameters
from ..engine.linalg import Array, Mask
from ..engine.model import Model
from ..scoring.constants import ConstantFit
from ..study.problem import Problem, rounded
from .blind_spots import blind_spots
from .tabulate import Summary

_HARMLESS = 0.25  # the emulator's variance, over the noise's
_FAR = 1.0  # spans. Where a parameter's mean is further out, not even a straight line is trusted.
_TRIED = 40  # draws at which the emulator's error is found


def whereabouts(
    problem: Problem, model: Model, fields: Fields, weighting: Weighting, typical: Hyperparameters
) -> list[dict[str, Any]]:
    """Shares of each run's posterior, averaged over the points that `fields` hold.

    With them come the run's `blind_spots`.
    """
    theta = np.stack([each.values for each in fields.theta], axis=-1)
    rows = slice(0, theta.shape[2])

    def share(where: Mask) -> Array:
        return (weighting.weights @ np.average(where.mean(1), 1, model.data.counts[rows])).clip(
            max=1
        )

    def outside(low: Array | float, high: Array | float) -> Array:
        return share(np.asarray(((theta < low) | (theta > high)).any(-1)))

    shares = {"outside_range": outside(0.0, 1.0)}
    low, high = np.zeros(model.parameters), np.ones(model.parameters)
    if problem.runs:
        simulated = problem.parameters.scale(np.vstack([runs.theta for runs in problem.runs]))
        low, high = simulated.min(0), simulated.max(0)
        shares["outside_simulations"] = outside(low, high)
    excess = (np.maximum(low - theta, theta - high) / (high - low)).max(-1)
    level = theta.mean(-2, keepdims=True)
    far = (np.maximum(low - level, level - high) > _FAR * (high - low)).any(-1)
    safe = _safe_excess(model, theta, excess, model.noise_variances(typical, rows).mean(0))
    shares["extrapolating"] = share(far | (excess > safe))
    if (bounds := model.specification.bounds) is not None:
        for k, name in enumerate(problem.parameters.names):
            for end, bound in zip(("lower", "upper"), bounds[:, k], strict=True):
                if np.isfinite(bound):
                    shares[f"at_{end}_bound[{name}]"] = share(theta[..., k] == bound)
    by_run = np.transpose([*shares.values()]).tolist()
    spots = blind_spots(problem, model, fields, weighting, typical)
    return [
        dict(zip(shares, row, strict=True)) | own for row, own in zip(by_run, spots, strict=True)
    ]


def _safe_excess(model: Model, theta: Array, excess: Array, noise: Array) -> float:
    """How far past their spans the parameters go, before the emulator's error rivals the noise."""
    theta, excess = (each.reshape(-1, *each.shape[2:]) for each in (theta, excess))
    beyond = np.flatnonzero((excess > 0).any(1))
    if model.exact or not len(beyond):
        return np.inf
    some = beyond[np.linspace(0, len(beyond) - 1, min(len(beyond), _TRIED)).astype(int)]
    response, outside = model.simulator.at(model.data.points[: len(noise)]), excess[some] > 0
    errors = np.array([response.moments(theta[[k]])[1][0].diagonal() for k in some])  # type: ignore[index]
    harmless = (errors < _HARMLESS * noise)[outside].mean()
    return np.inf if harmless == 1 else float(np.quantile(excess[some][outside], harmless))


def rival_constants(
    problem: Problem, model: Model, summary: Summary, typical: Hyperparameters
) -> list[str | None]:
    """As JSON, for each run, given its typical hyperparameters."""
    parameters = problem.parameters
    means, _, lows, highs = np.stack(summary.bands[: model.parameters], axis=-1)
    bands = parameters.scale(np.stack([lows.min(1), highs.max(1)], axis=1))
    with np.errstate(all="ignore"):
        fit = ConstantFit(model, typical, parameters.scale(means.mean((0, 1))))
        rivals = [fit.rival(band, run) for run, band in enumerate(bands)]

    def text(theta: Array) -> str:
        values = (rounded(value, 4) for value in parameters.unscale(theta))
        return json.dumps(dict(zip(parameters.names, values, strict=True)))

    return [None if each is None else text(each) for each in rivals]

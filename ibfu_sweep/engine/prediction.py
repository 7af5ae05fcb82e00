"""The posterior at new inputs, from draws at the sites."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from . import kernels
from .linalg import Array, cholesky, diagonal, solve, solve_columns, transposed_times
from .model import Model
from .posterior import Band, Fields

_POINTS_AT_ONCE = 100
_ENTRIES_AT_ONCE = 400_000


class Sample(NamedTuple):
    """The part of n draws that determines everything else."""

    phi: Array  # (n, p)
    kappa: Array  # (n, d, m)
    twin: Array  # (n, d, m)

    def thinned(self, count: int) -> "Sample":
        kept = np.unique(np.linspace(0, len(self.phi) - 1, count).astype(int))
        return Sample(*(column[kept] for column in self))


class Conditionals(NamedTuple):
    """For 2 n draws at k points: theta, and the Gaussians that delta and y follow given it.

    Each point's distribution is exact. Their dependence on each other is not represented.
    """

    theta: Array  # (2 n, k, d)
    delta_mean: Array  # (2 n, k)
    delta_sd: Array
    y_mean: Array
    y_sd: Array  # without noise


def predict(model: Model, sample: Sample, inputs: Array, rng: np.random.Generator) -> Fields:
    parts = []
    normals = rng.standard_normal((2, len(sample.phi), 1))
    normals = np.concatenate([normals, -normals], axis=1)
    for each in conditionals(model, sample, inputs, rng):
        delta = Band.of(each.delta_mean + each.delta_sd * normals[0], each.delta_mean)
        y = Band.of(each.y_mean + each.y_sd * normals[1], each.y_mean)
        parts.append(
            Fields(
                Band.of(each.theta),
                delta._replace(sd=_mixture_sd(each.delta_mean, each.delta_sd)),
                y._replace(sd=_mixture_sd(each.y_mean, each.y_sd)),
            )
        )
    return Fields(*(_join(list(bands)) for bands in zip(*parts, strict=True)))


def conditionals(
    model: Model, sample: Sample, inputs: Array, rng: np.random.Generator
) -> Iterator[Conditionals]:
    """For successive blocks of `inputs`. Draw i and its twin are rows i and n + i."""
    # Shared by all points, so that bands are smooth and no point's result depends on the others.
    normals = rng.standard_normal((len(sample.phi), model.parameters, 1))
    for start in range(0, len(inputs), _POINTS_AT_ONCE):
        extended = _Extended(model, inputs[start : start + _POINTS_AT_ONCE])
        step = max(1, _ENTRIES_AT_ONCE // extended.exponent.size)
        with np.errstate(all="ignore"):
            pairs = [
                extended.condition(
                    Sample(*(column[i : i + step] for column in sample)), normals[i : i + step]
                )
                for i in range(0, len(normals), step)
            ]
        ordered = [pair[0] for pair in pairs] + [pair[1] for pair in pairs]
        yield Conditionals(*(np.concatenate(column) for column in zip(*ordered, strict=True)))


def _mixture_sd(means: Array, sds: Array) -> Array:
    return np.sqrt(means.var(0) + np.mean(sds**2, axis=0))


def _join(bands: list[Band]) -> Band:
    return Band(*(np.concatenate(column) for column in zip(*bands, strict=True)))


class _Extended:
    """The model over the m sites followed by k new points."""

    def __init__(self, model: Model, inputs: Array) -> None:
        self.model = model
        self.m = len(model.sites)
        points = np.concatenate([model.sites.inputs, inputs])
        self.exponent = kernels.exponents(points, points)
        self.response = model.simulator.at(points)
        anchor = np.tile(model.specification.theta0, (1, len(points), 1))
        self.jacobian = self.response.linearise(anchor)[1][0]
        self.certain = model.exact and model.error_is_negligible(self.response, anchor)

    def condition(self, sample: Sample, normals: Array) -> list[Conditionals]:
        model = self.model
        lengths, sigmas, noise_variance = model.hyperprior.values(sample.phi)
        delta = np.zeros((len(lengths), *self.exponent.shape))
        if model.has_delta:
            raw = kernels.definite_correlation(self.exponent, lengths[:, -1])
            delta = model.basis.project_covariance(raw, self.jacobian)
            delta *= sigmas[:, -1, None, None] ** 2
        noise = noise_variance[:, None] * model.sites.mean_variance
        return [
            self._given_kappa(self._extend(kappa, lengths, sigmas, sign * normals), delta, noise)
            for kappa, sign in [(sample.kappa, 1), (sample.twin, -1)]
        ]

    def _extend(self, kappa: Array, lengths: Array, sigmas: Array, normals: Array) -> Array:
        """kappa over all the points."""
        m = self.m
        new = np.repeat(kappa[..., :1], len(self.exponent) - m, axis=2)
        for k in range(0 if self.model.constant else self.model.parameters):
            root = cholesky(kernels.definite_correlation(self.exponent[:m, :m], lengths[:, k]))
            cross = solve_columns(root, kernels.correlation(self.exponent[:m, m:], lengths[:, k]))
            sd = sigmas[:, k, None] * np.sqrt((1 - (cross**2).sum(1)).clip(0))
            new[:, k] = transposed_times(cross, solve(root, kappa[:, k])) + sd * normals[:, k]
        return np.concatenate([kappa, new], axis=2)

    def _given_kappa(self, kappa: Array, delta: Array, noise: Array) -> Conditionals:
        m, theta = self.m, self.model.theta(kappa)
        eta, error = (
            (self.response.mean(theta), None) if self.certain else self.response.moments(theta)
        )
        total = delta if error is None else delta + error
        residual = total[:, :m, :m].copy()
        diagonal(residual)[...] += noise
        root = cholesky(residual)
        whitened = solve(root, self.model.sites.mean - eta[:, :m])

        def gaussian(covariance: Array) -> tuple[Array, Array]:
            cross = solve_columns(root, covariance[:, :m, m:])
            variance = diagonal(covariance)[:, m:] - (cross**2).sum(1)
            return transposed_times(cross, whitened), np.sqrt(variance.clip(0))

        of_delta = gaussian(delta)
        shift, sd = of_delta if error is None else gaussian(total)
        return Conditionals(theta[:, m:], *of_delta, eta[:, m:] + shift, sd)

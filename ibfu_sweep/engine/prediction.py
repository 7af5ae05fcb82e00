"""The posterior at new inputs, by Gaussian conditioning on draws at the observed ones."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .draws import Sample
from .kernels import Kernel
from .linalg import (
    Array,
    add_covariance,
    cholesky,
    chunks,
    diagonal,
    solve,
    solve_columns,
    transposed_times,
)
from .model import Model

_POINTS_AT_ONCE = 100


class Conditionals(NamedTuple):
    """For 2 n draws at k points: theta, and the Gaussians that delta and y follow given it.

    Each point's distribution is exact. Their dependence on each other is not represented.
    """

    theta: Array  # (2 n, k, d)
    delta_mean: Array  # (2 n, k)
    delta_sd: Array
    y_mean: Array
    y_sd: Array  # without noise
    eta: Array  # at theta
    error_sd: Array  # of the emulator's error there, given the data


def conditionals(
    model: Model, sample: Sample, inputs: Array, rng: np.random.Generator
) -> Iterator[Conditionals]:
    """For successive blocks of `inputs`. Draw i and its antithetic draw are rows i and n + i."""
    # Shared by all points, so that bands are smooth and no point's result depends on the others.
    normals = rng.standard_normal((len(sample.phi), model.parameters, 1))
    for start in range(0, len(inputs), _POINTS_AT_ONCE):
        extended = _Extended(model, inputs[start : start + _POINTS_AT_ONCE])
        parts = chunks(len(normals), extended.size**2, room=400_000)
        with np.errstate(all="ignore"):
            pairs = [extended.condition(sample.pick(some), normals[some]) for some in parts]
        ordered = [pair[0] for pair in pairs] + [pair[1] for pair in pairs]
        yield Conditionals(*(np.concatenate(column) for column in zip(*ordered, strict=True)))


class _Extended:
    """The model over the m distinct inputs followed by k new points."""

    def __init__(self, model: Model, inputs: Array) -> None:
        self.model = model
        self.m = len(model.data)
        points = np.concatenate([model.data.inputs, inputs])
        self.size = len(points)
        self.kernel = Kernel(model.specification.family, points)
        self.cross = Kernel(model.specification.family, model.data.inputs, inputs)
        self.response = model.simulator.at(points)
        anchor = model.anchor(len(points))
        self.jacobian = self.response.linearise(anchor)[1][0]
        self.certain = model.exact and model.error_is_negligible(self.response, anchor)

    def condition(self, sample: Sample, normals: Array) -> list[Conditionals]:
        model = self.model
        lengths, sigmas, noise_variance = model.hyperprior.values(sample.phi)
        delta = np.zeros((len(lengths), self.size, self.size))
        if model.has_delta:
            raw = self.kernel(lengths[:, -1])
            delta = model.basis.project_covariance(raw, self.jacobian)
            delta *= sigmas[:, -1, None, None] ** 2
        noise, pair = model.data.noise(noise_variance), np.array([sample.kappa, sample.antithetic])
        extended = self._extend(pair, lengths, sigmas, normals)
        return [self._given_kappa(kappa, delta, noise) for kappa in extended]

    def _extend(self, pair: Array, lengths: Array, sigmas: Array, normals: Array) -> Array:
        """kappa and its antithetic draw, (2, n, d, m), over all the points."""
        new = np.repeat(pair[..., :1], self.size - self.m, axis=-1)
        for k in range(self.model.varying):
            root = cholesky(self.model.kernel(lengths[:, k]))
            cross = solve_columns(root, self.cross(lengths[:, k]))
            step = normals[:, k] * sigmas[:, k, None] * np.sqrt((1 - (cross**2).sum(1)).clip(0))
            for i, sign in enumerate([1, -1]):
                new[i, :, k] = transposed_times(cross, solve(root, pair[i, :, k])) + sign * step
        return np.concatenate([pair, new], axis=-1)

    def _given_kappa(self, kappa: Array, delta: Array, noise: Array) -> Conditionals:
        m, theta, response = self.m, self.model.theta(kappa), self.response
        eta, error = (response.mean(theta), None) if self.certain else response.moments(theta)
        total = delta if error is None else delta + error
        residual = total[:, :m, :m].copy()
        add_covariance(residual, noise)
        root = cholesky(residual)
        whitened = solve(root, self.model.data.mean - eta[:, :m])

        def gaussian(covariance: Array) -> tuple[Array, Array]:
            cross = solve_columns(root, covariance[:, :m, m:])
            variance = diagonal(covariance)[:, m:] - (cross**2).sum(1)
            return transposed_times(cross, whitened), np.sqrt(variance.clip(0))

        of_delta = gaussian(delta)
        shift, sd = of_delta if error is None else gaussian(total)
        error_sd = 0 * sd if error is None else gaussian(error)[1]
        return Conditionals(theta[:, m:], *of_delta, eta[:, m:] + shift, sd, eta[:, m:], error_sd)

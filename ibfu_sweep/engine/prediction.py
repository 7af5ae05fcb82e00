"""The posterior at new inputs, by Gaussian conditioning on draws at the observed ones."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .distinct_inputs import split_points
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
    model: Model, sample: Sample, points: Array, rng: np.random.Generator, less: Array | None = None
) -> Iterator[Conditionals]:
    """For successive blocks of `points`. Draw i and its antithetic draw are rows i and n + i.

    With a (k, m) `less`, `y_mean` and `y_sd` are of y less that combination of y at the data.
    """
    # Shared by all points, so that bands are smooth and no point's result depends on the others.
    normals = rng.standard_normal((len(sample.phi), model.parameters, 1))
    for start in range(0, len(points), _POINTS_AT_ONCE):
        block = slice(start, start + _POINTS_AT_ONCE)
        extended = _Extended(model, points[block], None if less is None else less[block])
        parts = chunks(len(normals), extended.size**2, room=400_000)
        with np.errstate(all="ignore"):
            pairs = [extended.condition(sample.pick(some), normals[some]) for some in parts]
        ordered = [pair[0] for pair in pairs] + [pair[1] for pair in pairs]
        yield Conditionals(*(np.concatenate(column) for column in zip(*ordered, strict=True)))


class _Extended:
    """The model over the m observed points followed by k new ones."""

    def __init__(self, model: Model, new: Array, less: Array | None) -> None:
        self.model, self.less, self.m = model, less, len(model.data)
        points = np.concatenate([model.data.points, new])
        inputs, self.output = split_points(points, model.data.outputs)
        self.size = len(points)
        self.kernel = Kernel(model.specification.family, inputs)
        self.cross = Kernel(model.specification.family, inputs[: self.m], inputs[self.m :])
        self.response = model.simulator.at(points)
        anchor = model.anchor(len(points))
        self.jacobian = self.response.linearise(anchor)[1][0]
        self.certain = model.exact and model.error_is_negligible(self.response, anchor)

    def condition(self, sample: Sample, normals: Array) -> list[Conditionals]:
        model = self.model
        lengths, sigmas, noise_variance = model.hyperprior.values(sample.phi)
        delta = np.zeros((len(lengths), self.size, self.size))
        if model.has_delta:
            raw = model.within_outputs(self.kernel(lengths[:, -1]), self.output)
            sigma = sigmas[:, model.varying + self.output]
            delta = model.delta_covariance(raw, sigma, self.jacobian)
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

        def gaussian(covariance: Array, less: Array | None = None) -> tuple[Array, Array]:
            cross, variance = covariance[:, :m, m:], diagonal(covariance)[:, m:]
            if less is not None:
                taken = covariance[:, :m, :m] @ less.T
                cross, variance = cross - taken, variance + ((taken - 2 * cross) * less.T).sum(1)
            cross = solve_columns(root, cross)
            variance = variance - (cross**2).sum(1)
            return transposed_times(cross, whitened), np.sqrt(variance.clip(0))

        of_delta, new = gaussian(delta), eta[:, m:]
        shift, sd = of_delta if error is None and self.less is None else gaussian(total, self.less)
        y = new + shift - (0 if self.less is None else eta[:, :m] @ self.less.T)
        error_sd = 0 * sd if error is None else gaussian(error)[1]
        return Conditionals(theta[:, m:], *of_delta, y, sd, new, error_sd)

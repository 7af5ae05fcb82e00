"""The solver for many points: every matrix is over the terms' weights, by Woodbury's identity.

With the design D, the prior covariance K of the values at the nodes and the noise N, it factorises
K^-1 + D' N^-1 D. The data enter that by their Gram matrix, which is found once for each
linearisation. The output's terms and the emulator's error, the *outer* ones, come first. So the
factor's leading block integrates them out, and its trailing block is for kappa.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..basis import ALL, Rows
from ..draws import Conditionals, Draws, Sample, extended_theta
from ..emulator_error import HeldError
from ..fields import Field
from ..hyperprior import Hyperparameters
from ..linalg import (
    Array,
    cholesky,
    chunks,
    diagonal,
    precision,
    semidefinite_cholesky,
    solve,
    solve_columns,
    times,
    transposed_times,
)
from ..model import Model
from .solver import (
    Approximation,
    Covariance,
    Curvatures,
    DrawSignal,
    Linearisation,
    Marginal,
    Misfit,
    Prior,
    Solver,
)

_RECORDED = 150  # points
_NEARBY = 0.05  # the relative change in a slope, within which its Gram matrix is used again
_REMEMBERED_BYTES = 100e6


@dataclass
class _Woodbury:
    """A `Covariance`: the noise, plus the outer terms, and with a `slope`, the parameters' too."""

    solver: "WeightSpace"
    slope: Array | None
    precision: Array  # (b, m), of the noise
    factor: Array  # (b, w, w), of the posterior precision at the nodes
    log_height: Array  # (b,), -log det C / 2

    def whitened(self, vectors: Array) -> Array:
        """(b, w, k), from (b, k, m): the posterior mean at the nodes, times the factor."""
        pulled = self.solver.collect(vectors * self.precision[:, None], self.slope)
        return solve_columns(self.factor, pulled.mT)

    def gram(self, vectors: Array) -> Array:
        white = self.whitened(vectors)
        return (vectors * self.precision[:, None]) @ vectors.mT - white.mT @ white

    def solve(self, vectors: Array) -> Array:
        mean = solve(self.factor, self.whitened(vectors[:, None])[..., 0], transposed=True)
        return self.precision * (vectors - self.solver.expand(mean, self.slope))

    def log_density(self, vectors: Array) -> Array:
        logs = self.log_height - 0.5 * self.gram(vectors[:, None])[:, 0, 0]
        return np.where(np.isnan(logs), -np.inf, logs)


@dataclass
class _Triangular(Approximation):
    factor: Array  # (b, r, r), of the precision of kappa

    def transform(self, z: Array) -> Array:
        return self.prior.whiten(solve(self.factor, z, transposed=True))

    def transposed(self, gradient: Array) -> Array:
        return solve(self.factor, self.prior.whiten(gradient, transposed=True))

    def inverse(self, centred: Array) -> Array:
        return transposed_times(self.factor, self.prior.colour(centred))


@dataclass
class _Signal:
    residual: _Woodbury

    def __call__(self, eta: Array, normals: Array) -> tuple[Array, Array]:
        solver = self.residual.solver
        white = self.residual.whitened((solver.model.likelihood.observed - eta)[:, None])[..., 0]
        rest = solve(self.residual.factor, white + normals, transposed=True)
        return eta + solver.expand(rest), rest

    def pull_back(self, gradient: Array) -> tuple[Array, Array]:
        gradient = gradient / self.residual.precision
        return self.residual.solve(gradient), self.residual.whitened(gradient[:, None])[..., 0]


class WeightSpace(Solver):
    """The model's bases must be small, and its noise independent."""

    usual_stiff, holds_fields = 8, True

    def __init__(self, held: HeldError) -> None:
        super().__init__(model := held.model)
        self.held, self.recorded = held, min(len(model.data), _RECORDED)
        self.outer = sum(each.size for each in model.of_output) + len(held.nodes)
        self.size = self.outer + model.size
        self.entries = 4 * self.size**2 + 10 * len(model.data) * len(model.link.loading)
        self._spans: dict[Field, list[slice]] = {}  # of each term's fields, among all the nodes
        for start, fields in [(0, model.of_output), (self.outer, model.of_parameters)]:
            for field in fields:
                starts = start + field.shape[1] * np.arange(field.shape[0] + 1)
                self._spans[field], start = list(map(slice, starts, starts[1:])), starts[-1]
        # G^+ of each outer basis function, which the projection takes away.
        parts = [f.basis.collect(model.orthogonality.pseudoinverse) for f in model.of_output]
        self._taken = np.hstack([*parts, np.zeros((model.parameters, len(held.nodes)))])
        self._unit = model.likelihood.unit
        self._outer_gram = np.zeros((model.data.outputs, self.outer, self.outer))
        self._outer_gram = self._gram(None)
        count = int(_REMEMBERED_BYTES / 8 / model.data.outputs / self.size**2)
        self._grams: deque[tuple[Array, Array]] = deque(maxlen=max(2, min(count, 30)))

    def of(self, model: Model) -> Self:
        return type(self)(replace(self.held, model=model))

    def expand(self, values: Array, slope: Array | None = None, rows: Rows = ALL) -> Array:
        """D v, (b, m), from (b, w) values at the nodes."""
        found = self._delta(values, rows) + values[:, self._of_error] @ self.held.basis[rows].T
        if slope is not None:
            found += (slope * self.model.expand(values[:, self.outer :])).sum(1)
        return found

    def collect(self, vectors: Array, slope: Array | None = None) -> Array:
        """D' v, (b, k, w), from (b, k, m)."""
        model = self.model
        parts = [each.basis.collect(vectors) for each in model.of_output] + [
            vectors @ self.held.basis
        ]
        outer = np.concatenate(parts, -1) - (vectors @ model.jacobian) @ self._taken
        if slope is None:
            return outer
        return np.concatenate([outer, model.collect(vectors[:, :, None] * slope[:, None])], -1)

    def tangent(self, kappa: Array, roughly: bool = False) -> Linearisation:
        fields = self.model.expand(kappa)
        eta, slope = self.model.linearise(fields)
        slopes, grams = zip(*(self._remembered(each, roughly) for each in slope), strict=True)
        slope = np.array(slopes)
        return self._prepared(eta - (slope * fields).sum(1), slope, grams)

    def linearisation(self, offset: Array, slope: Array, error: Array | None) -> Linearisation:
        return self._prepared(offset, slope, list(map(self._gram, slope)))

    def residual(self, values: Hyperparameters, error: Array | None) -> _Woodbury:
        correlations = [each.correlations(values) for each in self.model.of_output]
        return self._woodbury(values, None, correlations, [self._outer_gram])[0]

    def misfit(
        self, values: Hyperparameters, theta: Array, near: Approximation | None = None
    ) -> Misfit:
        residual = near.residual if near else self.residual(values, None)
        return self.judged(values, theta, self.model.response.mean(theta), None, residual)

    def marginal(self, linear: Linearisation, values: Hyperparameters) -> Marginal:
        return self._solved(linear, values)[0]

    def approximate(self, linear: Linearisation, values: Hyperparameters) -> Approximation:
        (whole, log_marginal, correlations), white, gains = self._solved(linear, values)
        assert isinstance(whole, _Woodbury)
        outer, inner = slice(0, self.outer), slice(self.outer, None)
        leading, factor = (whole.factor[:, each, each].copy() for each in (outer, inner))
        log_volume, prior = -gains[:, inner].sum(1), Prior.given(self.model, values, correlations)
        residual = _Woodbury(self, None, whole.precision, leading, whole.log_height - log_volume)
        mean = prior.whiten(solve(factor, white[:, inner], transposed=True))
        parts = prior, self.centres(values), linear.offset, linear.slope, residual, log_marginal
        return _Triangular(*parts, log_volume, mean, factor)

    def left_out(self, linear: Linearisation, values: Hyperparameters) -> tuple[Array, Array]:
        """One point among so many hardly moves the fields."""
        whole, likelihood = self.marginal(linear, values).covariance, self.model.likelihood
        left = likelihood.noise(values) * whole.solve(likelihood.observed - linear.offset)
        return likelihood.observed - left, 0 * left

    def signal(self, values: Hyperparameters, residual: Covariance) -> _Signal:
        assert isinstance(residual, _Woodbury)
        return _Signal(residual)

    def curvatures(
        self, linear: Linearisation, values: Hyperparameters, marginal: Marginal, noise: Array
    ) -> Curvatures:
        """With the posterior covariance Z at the nodes, B' S^-1 B is G - G Z G."""
        model, whole = self.model, marginal.covariance
        assert isinstance(whole, _Woodbury)
        scales, grams = model.likelihood.scales(values), [gram for gram, _ in linear.prepared]
        gram = _weighted(grams, scales)
        explained, found = solve_columns(whole.factor, gram), {}
        for field, spans in self._spans.items():
            parts = [
                gram[:, own, own] - explained[..., own].mT @ explained[..., own] for own in spans
            ]
            found[field] = np.stack(parts, 1)
        pairs = zip(precision(whole.factor), _each(grams, len(scales)), strict=True)
        fitted = np.array([np.tensordot(gram, each) for each, gram in pairs]) / scales
        counts = model.data.of_output.sum(1)
        # Each derivative of the noise is a multiple of it, within an output.
        shares = noise * whole.precision[:, None]
        of_noise = times(shares @ model.data.of_output.T, 1 - fitted / counts.clip(1))
        return Curvatures([found[each] for each in model.fields], of_noise)

    def complete(
        self,
        sample: Sample,
        misfits: Sequence[Misfit],
        rng: np.random.Generator,
        linear: Approximation | None = None,
    ) -> Draws:
        """It keeps the outer values at their nodes. The pair takes opposite normals."""
        residual, observed = misfits[0].residual, self.model.likelihood.observed
        assert isinstance(residual, _Woodbury)
        eta = np.stack([misfits[0].eta, misfits[-1].eta], 1)
        if sample.rest.shape[-1] < self.outer:
            normals = rng.standard_normal((len(eta), self.outer, 1)) * [1, -1]
            white = residual.whitened(observed - eta) + normals
            rest = solve_columns(residual.factor, white, transposed=True)
            sample = replace(sample, rest=rest.mT.copy())
        return self._draws(sample, eta[..., : self.recorded], slice(0, self.recorded))

    def at(self, sample: Sample, rows: slice) -> Draws:
        response = self.model.simulator.at(self.model.data.points[rows])
        eta = [
            response.mean(self.model.theta(each, rows))
            for each in (sample.kappa, sample.antithetic)
        ]
        return self._draws(sample.sample(), np.stack(eta, 1), rows)

    def conditionals(
        self, sample: Sample, points: Array, normals: Array, less: Array | None = None
    ) -> Conditionals:
        """By kriging from each draw's values at the nodes."""
        assert less is None
        response, parts = self.model.simulator.at(points), []
        jacobian, basis = self.model.jacobian_at(points), self.held.basis_at(points)
        certain = self.model.is_exact_at(points)
        for some in chunks(len(normals), self.size**2 + len(points) ** 2, room=2_000_000):
            own = sample.pick(some)
            theta = extended_theta(self.model, own, points, normals[some])
            values = self.model.hyperprior.values(own.phi)
            flat = theta.reshape(-1, *theta.shape[2:])
            eta, error = (response.mean(flat), None) if certain else response.moments(flat)
            eta = eta.reshape(theta.shape[:-1])
            delta, variance = -(own.rest @ self._taken.T) @ jacobian.T, 0 * eta
            for field in self.model.of_output:
                known = own.rest[:, :, None, self._spans[field][0]].swapaxes(0, 1)
                means, sds = field.extend(values, known, points)
                delta, variance = delta + means[:, :, 0].swapaxes(0, 1), variance + sds**2
            variances = 0 * eta if error is None else diagonal(error).reshape(eta.shape)
            unheld = (variances - (basis**2).sum(1)).clip(0)
            y = eta + delta + own.rest[..., self._of_error] @ basis.T
            parts.append(
                (theta, delta, variance**0.5, y, (variance + unheld) ** 0.5, eta, unheld**0.5)
            )
        return Conditionals(*map(np.concatenate, zip(*parts, strict=True)))

    def signal_at(self, points: Array) -> DrawSignal:
        """What the held error leaves has the correlations of the whole error."""
        model, basis = self.model, self.held.basis_at(points)
        response, certain = model.simulator.at(points), model.is_exact_at(points)
        taken = model.jacobian_at(points) @ self._taken

        def draw(sample: Sample, theta: Array, normals: Array) -> Array:
            values, rest = model.hyperprior.values(sample.phi), sample.rest[:, 0]
            eta, error = (response.mean(theta), None) if certain else response.moments(theta)
            y = eta - rest @ taken.T + rest[:, self._of_error] @ basis.T
            for field in model.of_output:
                known = rest[:, None, self._spans[field][0]]
                y += field.draw(values, known, points, normals[:, :1])[:, 0]
            if error is not None:
                unheld = (1 - (basis**2).sum(1) / diagonal(error).clip(1e-300)).clip(0)
                y += np.sqrt(unheld) * times(semidefinite_cholesky(error), normals[:, 1])
            return y

        return draw

    @property
    def _of_error(self) -> slice:
        return slice(self.outer - len(self.held.nodes), self.outer)

    def _delta(self, values: Array, rows: Rows) -> Array:
        found = -(values[:, : self.outer] @ self._taken.T) @ self.model.jacobian[rows].T
        for field in self.model.of_output:
            found += field.basis.expand(values[:, self._spans[field][0]], rows)
        return found

    def _draws(self, sample: Sample, eta: Array, rows: slice) -> Draws:
        """One point among so many hardly moves the fields, so it is left out given them all."""
        rest = sample.rest.reshape(2 * len(eta), self.outer)
        delta = self._delta(rest, rows).reshape(eta.shape)
        y = eta + delta + (rest[:, self._of_error] @ self.held.basis[rows].T).reshape(eta.shape)
        noise = self.model.noise_variances(self.model.hyperprior.values(sample.phi), rows)
        means = {"delta_mean": delta.mean(1), "y_mean": y.mean(1), "left_out_mean": y[:, 0]}
        return Draws(**vars(sample), delta=delta[:, 0], y=y[:, 0], **means, left_out_variance=noise)

    def _gram(self, slope: Array | None) -> Array:
        """D' N^-1 D for each output, at a noise scale of 1. With no slope, of the outer terms."""
        model, first = self.model, 0 if slope is None else self.outer
        size = self.outer if slope is None else self.size
        gram = np.zeros((model.data.outputs, size, size))
        gram[:, : self.outer, : self.outer] = self._outer_gram
        for j, own in enumerate(model.data.of_output):
            for rows in np.array_split(np.flatnonzero(own), own.sum() // 1000 + 1):
                parts = [each.basis.rows(rows) for each in model.of_output] + [
                    self.held.basis[rows]
                ]
                parts = [np.hstack(parts) - model.jacobian[rows] @ self._taken]
                for field, slot in zip(model.of_parameters, model.slots, strict=True):
                    if slope is not None:
                        basis = field.basis.rows(rows)
                        parts += [basis * each[:, None] for each in slope[slot, rows]]
                design = np.hstack(parts) * self._unit[rows, None] ** -0.5
                gram[j, first:] += design[:, first:].T @ design
        gram[:, :first, first:] = gram[:, first:, :first].mT
        return gram

    def _remembered(self, slope: Array, roughly: bool) -> tuple[Array, Array]:
        limit = _NEARBY * np.linalg.norm(slope, axis=1)
        for known, gram in reversed(self._grams if roughly else ()):
            if (np.linalg.norm(known - slope, axis=1) <= limit).all():
                return known, gram
        self._grams.append((slope.copy(), self._gram(slope)))
        return self._grams[-1]

    def _prepared(self, offset: Array, slope: Array, grams: Sequence[Array]) -> Linearisation:
        """With each output's D' N^-1 (y - offset), and in a last column, its sum of squares."""
        left = self.model.likelihood.observed - offset
        weighted = (left / self._unit)[:, None] * self.model.data.of_output
        moments = np.concatenate(
            [self.collect(weighted, slope), times(weighted, left)[..., None]], -1
        )
        return Linearisation(offset, slope, None, list(zip(grams, moments, strict=True)))

    def _woodbury(
        self,
        values: Hyperparameters,
        slope: Array | None,
        correlations: list[Array],
        grams: list[Array],
    ) -> tuple[_Woodbury, Array]:
        """For the first fields of `_spans`, with the log by which the data shrink each sd."""
        total = _weighted(grams, self.model.likelihood.scales(values))
        sds = np.ones(total.shape[:2])  # of each node, given those before it
        diagonal(total)[:, self._of_error] += 1
        for (field, spans), each in zip(self._spans.items(), correlations, strict=False):
            roots = field.sigmas(values)[..., None] * cholesky(each.copy())
            for own, root in zip(spans, roots.swapaxes(0, 1), strict=True):
                total[:, own, own] += precision(root)
                sds[:, own] = diagonal(root)
        factor, noise = cholesky(total), self.model.likelihood.noise(values)
        gains = np.log(diagonal(factor) * sds)
        return _Woodbury(
            self, slope, 1 / noise, factor, -0.5 * np.log(noise).sum(1) - gains.sum(1)
        ), gains

    def _solved(
        self, linear: Linearisation, values: Hyperparameters
    ) -> tuple[Marginal, Array, Array]:
        """With the posterior mean at all the nodes, times the factor, and `_woodbury`'s logs."""
        model, (grams, moments) = self.model, zip(*linear.prepared, strict=True)
        correlations = {each: each.correlations(values) for each in model.fields}
        whole, gains = self._woodbury(
            values, linear.slope, [correlations[k] for k in self._spans], list(grams)
        )
        pulled = _weighted(moments, model.likelihood.scales(values))
        white = solve(whole.factor, pulled[:, :-1])
        logs = whole.log_height + 0.5 * (np.vecdot(white, white) - pulled[:, -1])
        logs = np.where(np.isnan(logs), -np.inf, logs + model.likelihood.remainder(values))
        return Marginal(whole, logs, list(correlations.values())), white, gains


def _each(stack: Sequence[Array], chains: int) -> Sequence[Array]:
    return stack if len(stack) == chains else list(stack) * chains


def _weighted(stack: Sequence[Array], scales: Array) -> Array:
    """Over the outputs, which are each array's first axis, by (b, outputs) noise scales."""
    total = np.empty((len(scales), *stack[0].shape[1:]))
    for each, weights, row in zip(_each(stack, len(scales)), 1 / scales, total, strict=True):
        np.einsum("j,j...->...", weights, each, out=row)
    return total

"""The solver for few points: every covariance is a matrix over them, and nothing is truncated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..draws import Conditionals, Draws, Sample, extended_theta
from ..fields import Field
from ..hyperprior import Hyperparameters
from ..kernels import Kernel
from ..likelihoods.normal import Normal
from ..linalg import (
    Array,
    add_congruent,
    add_covariance,
    cholesky,
    chunks,
    covariance_times,
    diagonal,
    drawn_with,
    gaussian_log_density,
    precision,
    semidefinite_cholesky,
    solve,
    solve_columns,
    square_root,
    sum_congruent,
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

# A signal that is drawn has white noise of this share of the noise's variance, so that its
# covariance has a factor, and so that predictions can be conditioned on it.
_BLUR = 1e-4


@dataclass
class Dense:
    """A `Covariance`, by its lower factor."""

    factor: Array  # (b, m, m)

    def gram(self, vectors: Array) -> Array:
        white = solve_columns(self.factor, vectors.mT)
        return white.mT @ white

    def solve(self, vectors: Array) -> Array:
        return solve(self.factor, solve(self.factor, vectors), transposed=True)

    def log_density(self, vectors: Array) -> Array:
        return gaussian_log_density(self.factor, solve(self.factor, vectors))


@dataclass
class _SquareRoot(Approximation):
    """For y - offset = A xi + N(0, R R'), and with U U' = A A' + R R', both lower triangular,

        T = I - A' U^-T (U + R)^-1 A

    (Andrews 1968). It takes only factors of size m, however many weights there are.
    """

    residual: Dense
    total: Array  # U
    summed: Array  # U + R
    quiet: Array  # the covariance of y - eta, without the emulator's error

    def transform(self, z: Array) -> Array:
        inner = solve(self.summed, self.forward(z))
        return z - self.backward(solve(self.total, inner, transposed=True))

    def transposed(self, gradient: Array) -> Array:
        inner = solve(self.total, self.forward(gradient))
        return gradient - self.backward(solve(self.summed, inner, transposed=True))

    def inverse(self, centred: Array) -> Array:
        inner = solve(self.residual.factor, self.forward(centred))
        return centred + self.backward(solve(self.summed, inner, transposed=True))


@dataclass
class _Signal:
    """It is the centre less the noise, whose covariance given the data is N - N C^-1 N."""

    centre: Array
    noise: Array  # (b, m)
    inverse: Array  # (b, m, m), C^-1
    root: Array

    def __call__(self, eta: Array, normals: Array) -> tuple[Array, Array]:
        mean = self.centre - self.noise * times(self.inverse, self.centre - eta)
        return (signal := mean + times(self.root, normals)), signal

    def pull_back(self, gradient: Array) -> tuple[Array, Array]:
        return times(self.inverse, self.noise * gradient), transposed_times(self.root, gradient)


class DataSpace(Solver):
    usual_stiff = 40

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.recorded = self.outer = m = len(model.data)
        self.entries = 4 * m**2 + sum(each.size * each.shape[1] for each in model.fields)

    def error(self, fields: Array) -> Array | None:
        return None if self.model.exact else self.model.moments(self.model.link(fields))[1]

    def residual(self, values: Hyperparameters, error: Array | None) -> Dense:
        return _factorised(self._quiet(values), error)

    def misfit(
        self, values: Hyperparameters, theta: Array, near: Approximation | None = None
    ) -> Misfit:
        eta, error = self.model.moments(theta)
        if not isinstance(near, _SquareRoot):
            return self.judged(values, theta, eta, error, self.residual(values, error))
        residual = near.residual if error is None else _factorised(near.quiet, error)
        return self.judged(values, theta, eta, error, residual)

    def marginal(self, linear: Linearisation, values: Hyperparameters) -> Marginal:
        correlations = [each.correlations(values) for each in self.model.fields]
        total = self._quiet(values, correlations)
        return self._marginal(linear, values, total, correlations)

    def curvatures(
        self, linear: Linearisation, values: Hyperparameters, marginal: Marginal, noise: Array
    ) -> Curvatures:
        assert isinstance(marginal.covariance, Dense)
        model, inverse, found = self.model, precision(marginal.covariance.factor), []
        if noise.ndim == 3:
            of_noise = times(noise, diagonal(inverse))
        else:
            flat = inverse.reshape(len(inverse), -1)
            of_noise = times(noise.reshape(*noise.shape[:2], flat.shape[1]), flat)
        for field, slot in zip(model.of_parameters, model.slots, strict=True):
            found.append(_at_nodes(field, inverse, linear.slope[:, slot]))
        if model.of_output:
            inverse = model.orthogonality.project_precision(inverse, model.jacobian)
        return Curvatures(found + [_at_nodes(each, inverse) for each in model.of_output], of_noise)

    def left_out(self, linear: Linearisation, values: Hyperparameters) -> tuple[Array, Array]:
        likelihood, covariance = self.model.likelihood, self.marginal(linear, values).covariance
        assert isinstance(covariance, Dense)
        variance = 1 / diagonal(precision(covariance.factor))
        pull = covariance.solve(likelihood.observed - linear.offset)
        return likelihood.observed - pull * variance, (variance - likelihood.noise(values)).clip(0)

    def signal(self, values: Hyperparameters, residual: Covariance) -> _Signal:
        assert isinstance(residual, Dense)
        noise, inverse = self.model.likelihood.noise(values), precision(residual.factor)
        covariance = -noise[..., None] * inverse * noise[:, None]
        diagonal(covariance)[...] += noise + _blur(self.model, values)
        return _Signal(self.model.likelihood.observed, noise, inverse, cholesky(covariance))

    def approximate(self, linear: Linearisation, values: Hyperparameters) -> Approximation:
        correlations = [each.correlations(values) for each in self.model.fields]
        quiet = self._quiet(values, correlations)
        total, log_marginal, _ = self._marginal(linear, values, quiet.copy(), correlations)
        assert isinstance(total, Dense)
        prior = Prior.given(self.model, values, correlations)
        residual = _factorised(quiet, linear.error)
        log_volume = np.log(diagonal(residual.factor) / diagonal(total.factor)).sum(1)
        found = _SquareRoot(
            *(prior, self.centres(values), linear.offset, linear.slope, residual, log_marginal),
            *(log_volume, prior.sigma, total.factor, total.factor + residual.factor, quiet),
        )
        found.mean = found.backward(total.solve(found.centre - linear.offset))
        return found

    def complete(
        self,
        sample: Sample,
        misfits: Sequence[Misfit],
        rng: np.random.Generator,
        linear: Approximation | None = None,
    ) -> Draws:
        """Draw from the prior, and correct that by the data (Matheron's rule)."""
        model, values = self.model, self.model.hyperprior.values(sample.phi)
        correlations = [each.correlations(values) for each in model.of_output]
        covariance, (centres, noise) = self._of_output(values, correlations), _seen(model, sample)
        if sample.rest.size:
            add_covariance(quiet := covariance.copy(), noise)
            misfits = [each._replace(residual=_factorised(quiet, each.error)) for each in misfits]
        misfit, observed = misfits[0], centres[0]
        delta, drawn = np.zeros(misfit.eta.shape), drawn_with(noise, rng)
        for field, correlation in zip(model.of_output, correlations, strict=True):
            raw = times(cholesky(correlation), rng.standard_normal(correlation.shape[:-1]))
            delta += model.project(field.basis.expand(field.sigmas(values) * raw)[:, 0])
        unexplained = observed - misfit.eta - delta - drawn
        if misfit.error is not None:
            unexplained -= times(square_root(misfit.error), rng.standard_normal(delta.shape))
        weights = misfit.residual.solve(unexplained)
        pair = [
            m.residual.solve(centre - m.eta) for m, centre in zip(misfits, centres, strict=False)
        ]
        mean_weights, leaving, pull = np.mean(pair, axis=0), misfit.residual, pair[0]
        if isinstance(linear, _SquareRoot):
            pull = (leaving := Dense(linear.total)).solve(observed - linear.offset)
        assert isinstance(leaving, Dense)
        variance = 1 / diagonal(precision(leaving.factor))
        return Draws(
            **vars(sample),
            delta=delta + times(covariance, weights),
            y=observed - drawn - covariance_times(noise, weights),
            delta_mean=times(covariance, mean_weights),
            y_mean=np.mean(centres, axis=0) - covariance_times(noise, mean_weights),
            left_out_mean=observed - pull * variance,
            left_out_variance=variance,
        )

    def conditionals(
        self, sample: Sample, points: Array, normals: Array, less: Array | None = None
    ) -> Conditionals:
        joint, parts = _Joint(self.model, points, less), []
        for some in chunks(len(normals), joint.size**2, room=400_000):
            parts.append(joint.condition(sample.pick(some), normals[some]))
        return Conditionals(*map(np.concatenate, zip(*parts, strict=True)))

    def signal_at(self, points: Array) -> DrawSignal:
        return _Joint(self.model, points, None).draw

    def _of_output(self, values: Hyperparameters, correlations: list[Array]) -> Array:
        """The covariance of the output's terms, after the projection."""
        model, m = self.model, self.recorded
        total = np.zeros((len(values), m, m))
        for field, correlation in zip(model.of_output, correlations, strict=True):
            sigma = field.basis.expand(field.sigmas(values))
            add_congruent(total, correlation, sigma, field.basis.index)
        if correlations:
            model.orthogonality.project_covariance(total, model.jacobian)
        return total

    def _quiet(self, values: Hyperparameters, of_every_field: list[Array] | None = None) -> Array:
        model = self.model
        given = of_every_field and of_every_field[len(model.of_parameters) :]
        total = self._of_output(values, given or [f.correlations(values) for f in model.of_output])
        add_covariance(total, model.likelihood.noise(values))
        return total

    def _marginal(
        self,
        linear: Linearisation,
        values: Hyperparameters,
        total: Array,
        correlations: list[Array],
    ) -> Marginal:
        """`total` is the quiet covariance, and is overwritten."""
        model = self.model
        for field, slot, each in zip(model.of_parameters, model.slots, correlations, strict=False):
            scales = linear.slope[:, slot] * field.basis.expand(field.sigmas(values))
            add_congruent(total, each, scales, field.basis.index)
        if linear.error is not None:
            total += linear.error
        covariance = Dense(cholesky(total))
        log = covariance.log_density(model.likelihood.centre(values) - linear.offset)
        return Marginal(covariance, log + model.likelihood.remainder(values), correlations)


def _blur(model: Model, values: Hyperparameters) -> Array:
    likelihood = model.likelihood
    assert isinstance(likelihood, Normal)
    return _BLUR / model.data.summed(likelihood.sds(values) ** -2)


def _seen(model: Model, sample: Sample) -> tuple[list[Array], Array]:
    """What each of the pair is conditioned on, and its noise: the signal, if that was drawn."""
    values = model.hyperprior.values(sample.phi)
    if sample.rest.size:
        return list(sample.rest.swapaxes(0, 1)), _blur(model, values)
    return [model.likelihood.centre(values)] * 2, model.likelihood.noise(values)


def _factorised(quiet: Array, error: Array | None) -> Dense:
    return Dense(cholesky(quiet.copy() if error is None else quiet + error))


def _at_nodes(field: Field, inverse: Array, slope: Array | None = None) -> Array:
    """B' S^-1 B, where B is the basis times the slope."""
    if field.basis.index is None:
        inverse = inverse[:, None]
        return inverse if slope is None else inverse * (slope[..., None] * slope[:, :, None])
    slope = np.ones((1, 1, inverse.shape[-1])) if slope is None else slope
    return sum_congruent(inverse, slope, field.basis.index, len(field.basis))


class _Joint:
    """The m observed points followed by k new ones."""

    def __init__(self, model: Model, new: Array, less: Array | None) -> None:
        self.model, self.new, self.less, self.m = model, new, less, len(model.data)
        self.points = points = np.concatenate([model.data.points, new])
        self.size, self.response = len(points), model.simulator.at(points)
        family = model.specification.family
        self.kernels = [Kernel(family, f.term.coordinates(points)) for f in model.of_output]
        self.jacobian, self.certain = model.jacobian_at(points), model.is_exact_at(new)

    def draw(self, sample: Sample, theta: Array, normals: Array) -> Array:
        m, (centres, noise) = self.m, _seen(self.model, sample)
        eta, error = self._moments(np.concatenate([self.model.theta(sample.kappa), theta], 1))
        total = self._delta(sample) + (0 if error is None else error)
        add_covariance(total[:, :m, :m], noise)
        root = semidefinite_cholesky(total, m)
        whitened = solve(root[:, :m, :m].copy(), centres[0] - eta[:, :m])
        return eta[:, m:] + times(root[:, m:], np.hstack([whitened, normals[:, 0]]))

    def _delta(self, sample: Sample) -> Array:
        """Its prior covariance."""
        model, values = self.model, self.model.hyperprior.values(sample.phi)
        delta = np.zeros((len(values), self.size, self.size))
        for field, kernel in zip(model.of_output, self.kernels, strict=True):
            sigmas = field.sigmas(values, self.points)
            add_congruent(delta, kernel(field.lengths(values)), sigmas, None)
        if model.of_output:
            delta = model.orthogonality.project_covariance(delta, self.jacobian)
        return delta

    def _moments(self, theta: Array) -> tuple[Array, Array | None]:
        return (self.response.mean(theta), None) if self.certain else self.response.moments(theta)

    def condition(self, sample: Sample, normals: Array) -> Conditionals:
        model, delta = self.model, self._delta(sample)
        new = extended_theta(model, sample, self.new, normals)
        centres, noise = _seen(model, sample)
        alone = not sample.rest.size and np.array_equal(sample.kappa, sample.antithetic)
        pair = [
            self._given(
                np.concatenate([model.theta(kappa), new[:, i]], 1), delta, centres[i], noise
            )
            for i, kappa in enumerate([sample.kappa, sample.antithetic][: 2 - alone])
        ] * (1 + alone)
        return Conditionals(*(np.stack(each, 1) for each in zip(*pair, strict=True)))

    def _given(self, theta: Array, delta: Array, centre: Array, noise: Array) -> Conditionals:
        m, (eta, error) = self.m, self._moments(theta)
        total = delta if error is None else delta + error
        residual = total[:, :m, :m].copy()
        add_covariance(residual, noise)
        root = cholesky(residual)
        whitened = solve(root, centre - eta[:, :m])

        def gaussian(covariance: Array, less: Array | None = None) -> tuple[Array, Array]:
            cross, variance = covariance[:, :m, m:], diagonal(covariance)[:, m:]
            if less is not None:
                taken = covariance[:, :m, :m] @ less.T
                cross, variance = cross - taken, variance + ((taken - 2 * cross) * less.T).sum(1)
            cross = solve_columns(root, cross)
            variance = variance - np.einsum("bik,bik->bk", cross, cross)
            return transposed_times(cross, whitened), np.sqrt(variance.clip(0))

        of_delta, new = gaussian(delta), eta[:, m:]
        shift, sd = of_delta if error is None and self.less is None else gaussian(total, self.less)
        y = new + shift - (0 if self.less is None else eta[:, :m] @ self.less.T)
        error_sd = 0 * sd if error is None else gaussian(error)[1]
        return Conditionals(theta[:, m:], *of_delta, y, sd, new, error_sd)

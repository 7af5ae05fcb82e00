"""The paper's Algorithm 1: Metropolis within Gibbs, and a check on the fast samplers.

It integrates nothing out and linearises nothing. Each field is held as sigma L xi, with xi
standard normal a priori. The fields are each kappa, and then delta.
"""

from dataclasses import dataclass, replace
from typing import Final, Self

import numpy as np

from ..draws import Draws
from ..hyperprior import InverseGamma
from ..linalg import (
    Array,
    add_covariance,
    cholesky,
    covariance_times,
    diagonal,
    gaussian_log_density,
    solve,
    square_root,
    times,
)
from ..model import Model
from ..tuning import TUNING
from .sampler import Start, StepInfo


@dataclass(frozen=True)
class Plain:
    """b chains."""

    phi: Array  # (b, p)
    roots: tuple[Array, ...]  # for each field, sigma L, (b, m, m)
    xi: tuple[Array, ...]  # for each field, (b, m)
    log_likelihood: Array  # (b,)
    y: Array  # (b, m), eta + delta as Step 2 left it


class Algorithm1:
    when_stuck: Final = "continue"

    def __init__(self, model: Model) -> None:
        self.model = model
        self.steps: dict[object, float] = {}  # the size of each proposal
        self._rate = 0.0  # of their adaptation; 0 while sampling
        self._first = model.parameters - model.varying  # the first field with hyperparameters

    @classmethod
    def warm_up(cls, start: Start) -> tuple[Self, Plain]:
        """From draws of the hyperprior, with every field at zero."""
        model, sampler = start.model, cls(start.model)
        phi = model.hyperprior.draw(start.chains, start.rng)
        zero = np.zeros((start.chains, len(model.data)))
        roots = tuple(sampler._root(phi, k) for k in range(model.parameters + model.has_delta))
        state = sampler._scored(Plain(phi, roots, (zero,) * len(roots), zero[:, 0], zero))
        for iteration in range(TUNING.algorithm1_warm_up):
            sampler._rate = (iteration + 2) ** -0.5
            state, _ = sampler.step(state, start.rng)
        sampler._rate = 0.0
        return sampler, state

    def step(self, state: Plain, rng: np.random.Generator) -> tuple[Plain, StepInfo]:
        for field in range(self.model.hyperprior.fields):  # Step 4
            for centred in (True, False):
                state = self._hyperparameters(state, field + self._first, centred, rng)
        before = state.xi[0]
        for field in range(self.model.parameters):  # Step 1
            state = self._kappa(state, field, rng)
        info = StepInfo(np.mean(state.xi[0][:, 0] != before[:, 0]))
        return self._scored(self._noise(self._delta(state, rng), rng)), info  # Steps 2 and 3

    def record(self, state: Plain, rng: np.random.Generator) -> Draws:
        (kappa, delta), y = self._fields(state), state.y
        means = {"delta_mean": delta, "y_mean": y, "left_out_mean": y}
        noise = self._noise_of(state)
        noise = noise if noise.ndim == 2 else diagonal(noise)
        return Draws(state.phi, kappa, kappa, delta, y, **means, left_out_variance=noise)

    def evidence(self, rng: np.random.Generator) -> None:
        """It has no estimate of that."""

    def _kappa(self, state: Plain, field: int, rng: np.random.Generator) -> Plain:
        """Preconditioned Crank-Nicolson, which leaves the prior invariant."""
        step, xi = self.steps.setdefault(field, 0.1), state.xi[field]
        moved = np.sqrt(1 - step**2) * xi + step * rng.standard_normal(xi.shape)
        proposed = self._scored(replace(state, xi=_with(state.xi, field, moved)))
        return self._accept(state, proposed, 0.0, field, rng)

    def _delta(self, state: Plain, rng: np.random.Generator) -> Plain:
        """Gibbs, with the projected covariance (I - P) K (I - P), and the emulator's error."""
        model, shape = self.model, state.y.shape
        eta, error = model.moments(self._fields(state)[0])
        xi, projected = rng.standard_normal(shape), np.zeros((*shape, shape[1]))
        if model.has_delta:
            projected = model.basis.project(state.roots[-1].mT, model.jacobian).mT
        total, drawn = projected @ projected.mT, times(projected, xi)
        if error is not None:
            total += error
            drawn += times(square_root(error), rng.standard_normal(shape))
        variance = model.hyperprior.values(state.phi).noise_variance
        add_covariance(total, noise := model.data.noise(variance))
        left = model.data.mean - eta - drawn - model.data.draw_noise(variance, rng)
        factor = cholesky(total.copy())
        weights = solve(factor, solve(factor, left), transposed=True)
        state = replace(
            state, y=eta + drawn + times(total, weights) - covariance_times(noise, weights)
        )
        if not model.has_delta:
            return state
        return replace(state, xi=_with(state.xi, -1, xi + times(projected.mT, weights)))

    def _noise(self, state: Plain, rng: np.random.Generator) -> Plain:
        """Gibbs, from the inverse gamma. Under a log-normal prior, a Metropolis random walk."""
        data, prior, phi = self.model.data, self.model.hyperprior, state.phi.copy()
        if not isinstance(prior.noise, InverseGamma):
            steps = (
                rng.standard_normal((len(phi), prior.noises)) / prior.free_spread[prior.of_noise]
            )
            phi[:, prior.of_noise] += 2 * steps / np.sqrt(data.values.max())
            gain = self._log_given_y(phi, state.y) - self._log_given_y(state.phi, state.y)
            taken = -rng.exponential(size=len(phi)) < gain
            return replace(state, phi=np.where(taken[:, None], phi, state.phi))
        shape, scale, estimated = prior.noise.shape, prior.noise.scale, ~data.known_noise
        gamma = rng.gamma(shape + data.values[estimated] / 2, size=(len(phi), prior.noises))
        variance = (scale + data.squares(state.y)[:, estimated] / 2) / gamma
        phi[:, prior.of_noise] = np.log(variance / scale)
        return replace(state, phi=phi)

    def _log_given_y(self, phi: Array, y: Array) -> Array:
        data, prior = self.model.data, self.model.hyperprior
        variance = prior.values(phi).noise_variance
        terms = data.squares(y) / variance + data.values * np.log(variance)
        return prior.log_density(phi) - 0.5 * terms.sum(1)

    def _hyperparameters(
        self, state: Plain, field: int, centred: bool, rng: np.random.Generator
    ) -> Plain:
        """A random walk in the logs, holding the field if `centred`, and otherwise its xi.

        The paper holds the field. That alone hardly moves the length of so smooth a kernel.
        """
        prior, key = self.model.hyperprior, (field, centred)
        k, sigmas = field - self._first, 1 if field < self.model.parameters else prior.outputs
        own = np.isin(prior.free, [k, *(prior.fields + k + np.arange(sigmas))])
        size = own * self.steps.setdefault(key, 0.3)
        phi = state.phi + size * rng.standard_normal(state.phi.shape)
        old, root, xi = state.roots[field], self._root(phi, field), state.xi[field]
        proposed = replace(state, phi=phi, roots=_with(state.roots, field, root))
        log_ratio = prior.log_density(phi) - prior.log_density(state.phi)
        if not centred:
            return self._accept(state, self._scored(proposed), log_ratio, key, rng)
        moved = solve(root, times(old, xi))
        log_ratio += gaussian_log_density(root, moved) - gaussian_log_density(old, xi)
        proposed = replace(proposed, xi=_with(state.xi, field, moved))
        return self._accept(state, proposed, log_ratio, key, rng)

    def _accept(
        self, state: Plain, new: Plain, ratio: Array | float, key: object, rng: np.random.Generator
    ) -> Plain:
        log_ratio = ratio + new.log_likelihood - state.log_likelihood
        taken = -rng.exponential(size=len(log_ratio)) < log_ratio
        excess = taken.mean() - TUNING.algorithm1_acceptance
        self.steps[key] = min(1, self.steps[key] * np.exp(self._rate * excess))

        def pick(after: Array, before: Array) -> Array:
            return before if after is before else np.where(taken, after.T, before.T).T

        roots, xi = map(pick, new.roots, state.roots), map(pick, new.xi, state.xi)
        log_likelihood = pick(new.log_likelihood, state.log_likelihood)
        return Plain(pick(new.phi, state.phi), tuple(roots), tuple(xi), log_likelihood, state.y)

    def _scored(self, state: Plain) -> Plain:
        (kappa, delta), noise = self._fields(state), self._noise_of(state)
        eta, error = self.model.moments(kappa)
        residual = self.model.data.mean - eta - delta
        if error is None and noise.ndim == 2:
            return replace(state, log_likelihood=-0.5 * (residual**2 / noise).sum(1))
        error = np.zeros(noise.shape) if error is None else error
        add_covariance(error, noise)
        factor = cholesky(error)
        return replace(state, log_likelihood=gaussian_log_density(factor, solve(factor, residual)))

    def _fields(self, state: Plain) -> tuple[Array, Array]:
        """kappa_z, and the projected delta."""
        model, values = self.model, list(map(times, state.roots, state.xi))
        delta = model.basis.project(values[-1], model.jacobian) * model.has_delta
        return np.stack(values[: model.parameters], axis=1), delta

    def _root(self, phi: Array, field: int) -> Array:
        lengths, sigmas, _ = self.model.hyperprior.values(phi)
        model, k = self.model, field - self._first
        if field == model.parameters:
            raw = model.within_outputs(model.kernel(lengths[:, k]), model.data.output)
            return sigmas[:, k + model.data.output, None] * cholesky(raw)
        if k >= 0:
            return sigmas[:, k, None, None] * cholesky(self.model.kernel(lengths[:, k]))
        return self.model.parameter_model.roots(np.ones((len(phi), *self.model.kernel.shape)))

    def _noise_of(self, state: Plain) -> Array:
        return self.model.data.noise(self.model.hyperprior.values(state.phi).noise_variance)


def _with(items: tuple[Array, ...], index: int, item: Array) -> tuple[Array, ...]:
    return tuple(item if i == index % len(items) else each for i, each in enumerate(items))

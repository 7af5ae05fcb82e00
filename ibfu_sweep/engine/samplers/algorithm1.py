"""The paper's Algorithm 1: the plain statement of the method, and a check on the fast sampler.

It integrates nothing out and linearises nothing. Each field is held as sigma L xi, with xi
standard normal a priori. The fields are each kappa, and then delta.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg import Array, cholesky, diagonal, gaussian_log_density, solve, square_root, times
from ..mcmc.trace import Draws
from ..model import Model

_WARM_UP = 500  # iterations
_ACCEPTANCE = 0.3


@dataclass(frozen=True)
class Plain:
    """b chains."""

    phi: Array  # (b, p)
    roots: tuple[Array, ...]  # for each field, sigma L, (b, m, m)
    xi: tuple[Array, ...]  # for each field, (b, m)
    log_likelihood: Array  # (b,)
    y: Array  # (b, m), eta + delta as Step 2 left it


class Algorithm1:
    name = "algorithm1"

    def __init__(self, model: Model) -> None:
        self.model = model
        self.fields = model.parameters + model.has_delta
        self.steps: dict[object, float] = {}  # the size of each proposal
        self._rate = 0.0  # of their adaptation; 0 while sampling

    def start(self, chains: int, rng: np.random.Generator) -> Plain:
        """From draws of the hyperprior, with every field at zero."""
        phi = self.model.hyperprior.draw(chains, rng)
        zero = np.zeros((chains, len(self.model.sites)))
        roots = tuple(self._root(phi, field) for field in range(self.fields))
        state = self._scored(Plain(phi, roots, (zero,) * self.fields, zero[:, 0], zero))
        for iteration in range(_WARM_UP):
            self._rate = (iteration + 2) ** -0.5
            state = self(state, rng)
        self._rate = 0.0
        return state

    def __call__(self, state: Plain, rng: np.random.Generator) -> Plain:
        for field in range(self.model.hyperprior.fields):  # Step 4
            for centred in (True, False):
                state = self._hyperparameters(state, field + self._first, centred, rng)
        for field in range(self.model.parameters):  # Step 1
            state = self._kappa(state, field, rng)
        return self._scored(self._noise(self._delta(state, rng), rng))  # Steps 2 and 3

    def record(self, state: Plain, rng: np.random.Generator) -> Draws:
        kappa, delta = self._fields(state)
        y, noise = state.y, self._noise_of(state)
        return Draws(state.phi, kappa, kappa, delta, y, delta, y, y, noise)

    def evidence(self, rng: np.random.Generator) -> None:
        """It has no estimate of that."""

    def _kappa(self, state: Plain, field: int, rng: np.random.Generator) -> Plain:
        """Preconditioned Crank-Nicolson, which leaves the prior invariant."""
        step, xi = self.steps.setdefault(field, 0.1), state.xi[field]
        moved = np.sqrt(1 - step**2) * xi + step * rng.standard_normal(xi.shape)
        proposed = self._scored(replace(state, xi=_with(state.xi, field, moved)))
        return self._decide(state, proposed, 0.0, field, rng)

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
        noise = self._noise_of(state)
        diagonal(total)[...] += noise
        left = model.sites.mean - eta - drawn - np.sqrt(noise) * rng.standard_normal(shape)
        factor = cholesky(total.copy())
        weights = solve(factor, solve(factor, left), transposed=True)
        state = replace(state, y=eta + drawn + times(total, weights) - noise * weights)
        if not model.has_delta:
            return state
        return replace(state, xi=_with(state.xi, -1, xi + times(projected.mT, weights)))

    def _noise(self, state: Plain, rng: np.random.Generator) -> Plain:
        """Gibbs, from the inverse gamma."""
        sites, prior = self.model.sites, self.model.hyperprior.noise
        if prior is None:
            return state
        squares = sites.scatter + (sites.counts * (sites.mean - state.y) ** 2).sum(1)
        gamma = rng.gamma(prior.shape + len(sites.of_row) / 2, size=len(squares))
        log_variance = np.log((prior.scale + squares / 2) / gamma / prior.scale)
        return replace(state, phi=np.column_stack([state.phi[:, :-1], log_variance]))

    def _hyperparameters(
        self, state: Plain, field: int, centred: bool, rng: np.random.Generator
    ) -> Plain:
        """A random walk in the logs, holding the field if `centred`, and otherwise its xi.

        The paper holds the field. That alone hardly moves the length of so smooth a kernel.
        """
        prior, key = self.model.hyperprior, (field, centred)
        own = np.isin(prior.free, np.array([0, prior.fields]) + field - self._first)
        phi = state.phi + own * self.steps.setdefault(key, 0.3) * rng.standard_normal(
            state.phi.shape
        )
        old, root, xi = state.roots[field], self._root(phi, field), state.xi[field]
        proposed = replace(state, phi=phi, roots=_with(state.roots, field, root))
        log_ratio = prior.log_density(phi) - prior.log_density(state.phi)
        if not centred:
            return self._decide(state, self._scored(proposed), log_ratio, key, rng)
        moved = solve(root, times(old, xi))
        log_ratio += gaussian_log_density(root, moved) - gaussian_log_density(old, xi)
        proposed = replace(proposed, xi=_with(state.xi, field, moved))
        return self._decide(state, proposed, log_ratio, key, rng)

    def _decide(
        self, state: Plain, new: Plain, ratio: Array | float, key: object, rng: np.random.Generator
    ) -> Plain:
        log_ratio = ratio + new.log_likelihood - state.log_likelihood
        taken = -rng.exponential(size=len(log_ratio)) < log_ratio
        self.steps[key] = min(
            1, self.steps[key] * np.exp(self._rate * (taken.mean() - _ACCEPTANCE))
        )

        def pick(after: Array, before: Array) -> Array:
            return before if after is before else np.where(taken, after.T, before.T).T

        roots, xi = map(pick, new.roots, state.roots), map(pick, new.xi, state.xi)
        log_likelihood = pick(new.log_likelihood, state.log_likelihood)
        return Plain(pick(new.phi, state.phi), tuple(roots), tuple(xi), log_likelihood, state.y)

    def _scored(self, state: Plain) -> Plain:
        (kappa, delta), noise = self._fields(state), self._noise_of(state)
        eta, error = self.model.moments(kappa)
        residual = self.model.sites.mean - eta - delta
        if error is None:
            return replace(state, log_likelihood=-0.5 * (residual**2 / noise).sum(1))
        diagonal(error)[...] += noise
        factor = cholesky(error)
        return replace(state, log_likelihood=gaussian_log_density(factor, solve(factor, residual)))

    def _fields(self, state: Plain) -> tuple[Array, Array]:
        """kappa_z, and the projected delta."""
        model, values = self.model, list(map(times, state.roots, state.xi))
        delta = model.basis.project(values[-1], model.jacobian) * model.has_delta
        return np.stack(values[: model.parameters], axis=1), delta

    def _root(self, phi: Array, field: int) -> Array:
        if field < self._first:
            return self.model.kappa_roots(np.ones((len(phi), *(len(self.model.sites),) * 2)))
        lengths, sigmas, _ = self.model.hyperprior.values(phi)
        k = field - self._first
        return sigmas[:, k, None, None] * cholesky(self.model.kernel(lengths[:, k]))

    def _noise_of(self, state: Plain) -> Array:
        return self.model.sites.noise(self.model.hyperprior.values(state.phi).noise_variance)

    @property
    def _first(self) -> int:
        """The first field that has hyperparameters. Constant parameters have none."""
        return self.model.parameters * self.model.constant


def _with(items: tuple[Array, ...], index: int, item: Array) -> tuple[Array, ...]:
    return tuple(item if i == index % len(items) else each for i, each in enumerate(items))

"""The paper's Algorithm 1: Metropolis within Gibbs, and a check on the fast samplers.

It integrates nothing out and linearises nothing. Each field is held as sigma L xi, with xi
standard normal a priori. The fields are those of the parameters, and then delta.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..draws import Draws, Sample
from ..linalg import (
    Array,
    add_covariance,
    centred_density,
    cholesky,
    covariance_times,
    diagonal,
    drawn_with,
    gaussian_log_density,
    solve,
    square_root,
    times,
)
from ..tuning import TUNING
from .sampler import Start


@dataclass(frozen=True)
class Plain:
    """b chains."""

    phi: Array  # (b, p)
    roots: tuple[Array, ...]  # for each field, sigma L, (b, s, s)
    xi: tuple[Array, ...]  # for each field, (b, s)
    log_likelihood: Array  # (b,)
    y: Array  # (b, m), eta + delta as Step 2 left it
    centre: Array  # of the likelihood, given what Step 3 drew of anything hidden, and:
    noise: Array


class Algorithm1:
    moves, restarts = "algorithm1", False
    declined: str | None = None

    def __init__(self, start: Start) -> None:
        self.start, self.model = start, (model := start.model)
        self.fields = [(each, i) for each in model.fields for i in range(each.term.count)]
        self.inner = len(model.link.loading)  # how many of them add to the parameters
        self.steps: dict[object, float] = {}  # the size of each proposal
        self._rate = 0.0  # of their adaptation; 0 while sampling

    def warm_up(self) -> Plain:
        """From draws of the hyperprior, with the parameters at their best estimates."""
        model, start = self.model, self.start
        phi = model.hyperprior.draw(start.chains, start.rng)
        roots = tuple(self._root(phi, k) for k in range(len(self.fields)))
        first = np.pad(model.link.start(), (0, len(roots) - self.inner))
        xi = tuple(np.full(root.shape[:2], each) for root, each in zip(roots, first, strict=True))
        zero = np.zeros((start.chains, len(model.data)))
        seen = model.likelihood.centre(values := model.hyperprior.values(phi))
        state = Plain(phi, roots, xi, zero[:, 0], zero, seen, model.likelihood.noise(values))
        state = self._scored(state)
        for iteration in range(TUNING.algorithm1_warm_up):
            self._rate = (iteration + 2) ** -0.5
            state, _ = self.step(state)
        self._rate = 0.0
        return state

    def step(self, state: Plain) -> tuple[Plain, float]:
        rng = self.start.rng
        for number, (field, _) in enumerate(self.fields):  # Step 4
            for centred in (True, False) if field.term.priors else ():
                state = self._hyperparameters(state, number, centred, rng)
        before = state.xi[0]
        for number in range(self.inner):  # Step 1
            state = self._kappa(state, number, rng)
        moved = float(np.mean(state.xi[0][:, 0] != before[:, 0]))
        return self._scored(self._noise(self._delta(state, rng), rng)), moved  # Steps 2 and 3

    def record(self, state: Plain) -> Draws:
        (kappa, delta), y = self._values(state), state.y
        variance = state.noise if state.noise.ndim == 2 else diagonal(state.noise)
        rest = np.stack([y, y], 1)[..., : 0 if self.model.likelihood.normal else None]
        sample = vars(Sample(state.phi, kappa, kappa, rest))
        means = {"delta_mean": delta, "y_mean": y, "left_out_mean": y}
        return Draws(**sample, delta=delta, y=y, **means, left_out_variance=variance)

    def evidence(self) -> None:
        """It has no estimate of that."""

    def _kappa(self, state: Plain, field: int, rng: np.random.Generator) -> Plain:
        """Preconditioned Crank-Nicolson, which leaves the prior invariant."""
        step, xi = self.steps.setdefault(field, 0.1), state.xi[field]
        moved = np.sqrt(1 - step**2) * xi + step * rng.standard_normal(xi.shape)
        proposed = self._scored(replace(state, xi=_with(state.xi, field, moved)))
        return self._accept(state, proposed, 0.0, field, rng)

    def _delta(self, state: Plain, rng: np.random.Generator) -> Plain:
        """Gibbs, with the projected covariance (I - P) K (I - P), and the emulator's error."""
        model, (b, m), noise = self.model, state.y.shape, state.noise
        eta, error = model.moments(model.theta(self._values(state)[0]))
        pairs = zip(model.of_output, state.roots[self.inner :], strict=True)
        designs = [model.project(field.basis.expand(root.mT)).mT for field, root in pairs]
        xi = [rng.standard_normal((b, each.shape[-1])) for each in designs]
        total = sum((each @ each.mT for each in designs), np.zeros((b, m, m)))
        drawn = sum(map(times, designs, xi), np.zeros((b, m)))
        if error is not None:
            total += error
            drawn += times(square_root(error), rng.standard_normal((b, m)))
        left = state.centre - eta - drawn - drawn_with(noise, rng)
        add_covariance(total, noise)
        factor = cholesky(total.copy())
        weights = solve(factor, solve(factor, left), transposed=True)
        xi = [z + times(each.mT, weights) for z, each in zip(xi, designs, strict=True)]
        y = eta + drawn + times(total, weights) - covariance_times(noise, weights)
        return replace(state, xi=(*state.xi[: self.inner], *xi), y=y)

    def _noise(self, state: Plain, rng: np.random.Generator) -> Plain:
        """Given the signal. The paper has Gibbs here, but a random walk serves any prior."""
        model, prior, phi = self.model, self.model.hyperprior, state.phi
        own = np.isin(prior.free, prior.places(model.likelihood.names)) / prior.free_spread

        def density(phi: Array) -> Array:
            return prior.log_density(phi) + model.likelihood.given(state.y, prior.values(phi))

        for _ in range(3 * own.any()):
            moved = phi + 3 * own * rng.standard_normal(phi.shape) / len(model.data.of_row) ** 0.5
            taken = -rng.exponential(size=len(phi)) < density(moved) - density(phi)
            phi = np.where(taken[:, None], moved, phi)
        centre, noise = model.likelihood.augmented(state.y, prior.values(phi), rng)
        return replace(state, phi=phi, centre=centre, noise=noise)

    def _hyperparameters(
        self, state: Plain, number: int, centred: bool, rng: np.random.Generator
    ) -> Plain:
        """A random walk in the logs, holding the field if `centred`, and otherwise its xi.

        The paper holds the field. That alone hardly moves the length of so smooth a kernel.
        """
        prior, key, (field, i) = self.model.hyperprior, (number, centred), self.fields[number]
        names = field.term.lengths[i : i + 1] + field.term.sigmas[i :: field.term.count]
        size = np.isin(prior.free, prior.places(names)) * self.steps.setdefault(key, 0.3)
        phi = state.phi + size * rng.standard_normal(state.phi.shape)
        old, root, xi = state.roots[number], self._root(phi, number), state.xi[number]
        proposed = replace(state, phi=phi, roots=_with(state.roots, number, root))
        log_ratio = prior.log_density(phi) - prior.log_density(state.phi)
        if not centred:
            return self._accept(state, self._scored(proposed), log_ratio, key, rng)
        moved = solve(root, times(old, xi))
        log_ratio += gaussian_log_density(root, moved) - gaussian_log_density(old, xi)
        proposed = replace(proposed, xi=_with(state.xi, number, moved))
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
        parts = pick(new.phi, state.phi), tuple(roots), tuple(xi), log_likelihood
        return Plain(*parts, state.y, state.centre, state.noise)

    def _scored(self, state: Plain) -> Plain:
        kappa, delta = self._values(state)
        eta, error = self.model.moments(theta := self.model.theta(kappa))
        if error is not None:
            add_covariance(error, state.noise)
        logs = centred_density(state.centre - eta - delta, state.noise if error is None else error)
        return replace(state, log_likelihood=np.where(self.model.allows(theta), logs, -np.inf))

    def _values(self, state: Plain) -> tuple[Array, Array]:
        """kappa, and the projected delta."""
        values = list(map(times, state.roots, state.xi))
        pairs = zip(self.model.of_output, values[self.inner :], strict=True)
        delta = sum((field.basis.expand(each) for field, each in pairs), 0 * state.y)
        return np.hstack(values[: self.inner]), self.model.project(delta)

    def _root(self, phi: Array, number: int) -> Array:
        (field, i), values = self.fields[number], self.model.hyperprior.values(phi)
        return field.sigmas(values)[:, i, :, None] * cholesky(field.correlations(values)[:, i])


def _with(items: tuple[Array, ...], index: int, item: Array) -> tuple[Array, ...]:
    return tuple(item if i == index else each for i, each in enumerate(items))

"""For a simulator whose slope changes little: randomize-then-optimize (Bardsley et al. 2014).

Write eta(kappa) as a linearisation plus a remainder. If the remainder were known, taking it off the
data would make the linear model exact. So a random z is mapped to the kappa that the linear model
gives once that kappa's own remainder is taken off. The weights then grow with the change in eta's
slope, where a plain linearisation's grow with the remainder over the noise.
"""

from dataclasses import dataclass, replace
from typing import Final, Self

import numpy as np

from ..draws import Draws
from ..laplace.newton import LaplaceComponent
from ..linalg import Array, Indices, Mask, diagonal, solve
from ..mcmc.evidence import Evidence, bridge
from ..mcmc.hamiltonian import HMCKernel, adaptation_rate
from ..mcmc.state import State, Target
from ..mcmc.whitening import Whitening
from ..mcmc.window import Window
from ..tuning import TUNING
from .sampler import Declined, Start, StepInfo

# Of the fixed-point iteration that finds a remainder:
_MOST_ITERATIONS = 25
_SOLVED, _SAME = 1e-3, 0.05  # gaps between remainders, in sds of y given kappa
_DIVERGING = 3  # times the first gap


class RandomizeThenOptimize:
    """Surrogate transitions through that map, and Hamiltonian paths to where it does not lead."""

    when_stuck: Final = "decline"

    def __init__(self, start: Start, trials: Array, period: int) -> None:
        self.target, self.transition = RTOTarget(**vars(start.tangent)), start.transition
        self.for_paths, self.kernel, self.period = start.tangent, HMCKernel(), period
        self._iterations, self._trials = 0, trials
        self._visited: list[Array] = []  # like `trials`, the corrections of the transition

    @classmethod
    def warm_up(cls, start: Start) -> tuple[Self, State] | Declined:
        if not start.model.varying:
            return Declined("the parameters are constant")
        target, rng, trials = RTOTarget(**vars(start.tangent)), start.rng, []
        modes = [group[0] for group in start.groups]
        if not all(map(target.reaches, modes)):
            return Declined("its proposals cannot reach every mode")
        if declined := start.too_many_hyperparameters():
            return declined
        for _ in range(TUNING.rto_trials // start.chains):
            state = start.transition.draw(target, start.chains, rng)
            trials.append(start.transition.correction(state))
            if np.count_nonzero(~np.isfinite(trials)) > TUNING.rto_most_unsolved:
                return Declined("too many of its proposals have no solution")
        logs, limit = np.array(trials)[np.isfinite(trials)], TUNING.rto_most_sd
        if (sd := logs.std()) > limit:
            return Declined.nonlinear(sd, limit)
        if max(map(target.log_weight_at, modes)) > logs.mean() + TUNING.rto_most_at_mode:
            return Declined("it would seldom propose one of the modes")
        period = TUNING.rto_path_every if sd < TUNING.rto_gentle_sd else 1
        return cls(start, np.array(trials), period).tune_paths(state, rng)

    def tune_paths(self, state: State, rng: np.random.Generator) -> tuple[Self, State] | Declined:
        window = Window()
        for _ in range(max(4, len(self._trials))):
            state, _ = self.transition.step(self.target, state, rng)
            if np.isfinite(state.log_weight).all():
                window.add(state)
        if not window.visits or not window.by_region("kappa"):
            return Declined("a chain found no state where eta is defined")
        self.for_paths = window.averaged(self.for_paths)
        state = self.for_paths.adopt(state, rng)
        for iteration in range(TUNING.rto_tuning_paths):
            state, _ = self.kernel.step(self.for_paths, state, rng, adaptation_rate(iteration))
        return self, self.target.adopt(state, rng)

    def step(self, state: State, rng: np.random.Generator) -> tuple[State, StepInfo]:
        self._iterations += 1
        if self._iterations % self.period == 0:
            state, _ = self.kernel.step(self.for_paths, self.for_paths.adopt(state, rng), rng)
            state = self.target.adopt(state, rng)
        state, chance = self.transition.step(self.target, state, rng)
        return state, StepInfo(chance.mean())

    def record(self, state: State, rng: np.random.Generator) -> Draws:
        self._visited.append(self.transition.correction(state))
        return self.target.record(state, False, rng)

    def evidence(self, rng: np.random.Generator) -> Evidence:
        cheap = self.transition.independence.evidence()
        correction = bridge(np.array(self._visited), self._trials)
        return Evidence(cheap.log + correction.log, float(np.hypot(cheap.error, correction.error)))


@dataclass(frozen=True)
class RTOTarget(Target):
    """With one region. A state's whitening has that state's remainder in its offset.

    A z that the iteration cannot solve has no weight. A kappa that it does not lead to is not
    `reachable`, and only the Hamiltonian paths come and go there.
    """

    def state(self, region: Indices, phi: Array, z: Array, known: Whitening | None = None) -> State:
        plain = self._shifted(known, 0.0) if known else self.whiten(region, phi)
        remainder = self._solve(plain, plain.colour(plain.to_xi(z)))
        return self._weighed(region, phi, z, plain, remainder)

    def adopt(self, state: State, rng: np.random.Generator) -> State:
        plain, remainder = self.whiten(state.region, state.phi), self._remainder(state.kappa)
        z = self._shifted(plain, remainder).to_z(state.whitening.to_xi(state.z))
        adopted = self._weighed(state.region, state.phi, z, plain, remainder)
        return replace(adopted, reachable=self._leads_to(plain, state.kappa))

    def reaches(self, mode: LaplaceComponent) -> bool:
        plain = self.whiten(np.zeros(1, dtype=np.intp), mode.phi[None])
        leads = mode.xi is None and self._leads_to(plain, mode.kappa[None])[0]
        return bool(leads and np.isfinite(self.log_weight_at(mode)))

    def log_weight_at(self, mode: LaplaceComponent) -> float:
        plain, kappa = self.whiten(np.zeros(1, dtype=np.intp), mode.phi[None]), mode.kappa[None]
        shifted = self._shifted(plain, self._remainder(kappa))
        weight = self.model.misfit(kappa, plain.covariances).log_likelihood
        weight -= shifted.log_likelihood(self.model.data.mean, kappa)
        return (weight + self._log_distortion(plain, shifted, kappa))[0]

    def _weighed(
        self, region: Indices, phi: Array, z: Array, plain: Whitening, remainder: Array
    ) -> State:
        state = super().state(region, phi, z, self._shifted(plain, remainder))
        weight = state.log_weight + self._log_distortion(plain, state.whitening, state.kappa)
        return replace(state, log_weight=np.where(np.isfinite(weight), weight, -np.inf))

    def _remainder(self, kappa: Array) -> Array:
        return self.model.response.mean(self.model.theta(kappa)) - self.linearisation.eta(kappa)

    def _shifted(self, plain: Whitening, remainder: Array | float) -> Whitening:
        offset = np.broadcast_to(self.linearisation.offset + remainder, plain.offset.shape).copy()
        whitened = solve(plain.total_root, self.model.data.mean - offset)
        return replace(plain, offset=offset, whitened=whitened)

    def _solve(self, plain: Whitening, linear: Array) -> Array:
        """The remainder r at kappa = `linear` - pull(r). It is NaN where that does not converge."""
        remainder = self._remainder(linear)
        limit = _DIVERGING * _size(plain, remainder) + _SOLVED
        for _ in range(_MOST_ITERATIONS):
            last, remainder = remainder, self._remainder(linear - _pull(plain, remainder))
            gap = _size(plain, remainder - last)
            remainder[gap > limit] = np.nan  # spares the simulator absurd parameters
            if not (gap > _SOLVED).any():
                break
        remainder[gap > _SOLVED] = np.nan
        return remainder

    def _leads_to(self, plain: Whitening, kappa: Array) -> Mask:
        remainder = self._remainder(kappa)
        return _size(plain, self._solve(plain, kappa + _pull(plain, remainder)) - remainder) < _SAME

    def _log_distortion(self, plain: Whitening, shifted: Whitening, kappa: Array) -> Array:
        """The marginal of the shifted data over that of the data, times the map's Jacobian.

        With A and S = T T' as in `Whitening`, and B the true slope in xi, that Jacobian is
        det S / det(S + (B - A) A').
        """
        roots, sigma = plain.kappa_roots, plain.covariances.kappa_sigma[..., None]
        change = sigma * (self.model.linearise(kappa)[1] - plain.slope)
        total = plain.total_root @ plain.total_root.mT
        for k in range(self.model.parameters):
            term = roots[:, k] @ roots[:, k].mT
            term *= change[:, k, :, None]
            term *= (sigma[:, k] * plain.slope[:, k])[:, None]
            total += term
        log_jacobian = 2 * np.log(diagonal(plain.total_root)).sum(1) - np.linalg.slogdet(total)[1]
        return 0.5 * (plain.whitened**2 - shifted.whitened**2).sum(1) + log_jacobian


def _pull(plain: Whitening, vectors: Array) -> Array:
    """How far kappa's conditional mean moves when `vectors` are added to the data."""
    root = plain.total_root
    return plain.colour(plain.backward(solve(root, solve(root, vectors), transposed=True)))


def _size(plain: Whitening, vectors: Array) -> Array:
    return np.abs(solve(plain.residual_root, vectors)).max(1)

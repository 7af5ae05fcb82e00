"""Coordinates that follow a curved simulator, so that the posterior is nearly normal in them.

Write eta(kappa) as a linearisation plus a remainder. If the remainder were known, taking it off the
data would make the linear model exact. So z maps to the kappa that the linear model gives once that
kappa's own remainder is taken off. This is the map of randomize-then-optimize (Bardsley et al.
2014). Its weights grow with the change in eta's slope, where a linearisation's grow with the
remainder over the noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg import Array, Indices, Mask, diagonal, solve
from ..mcmc.state import State, Target
from ..mcmc.whitening import Frame

_MOST_ITERATIONS = 25
_SOLVED, _SAME = 1e-3, 0.05  # gaps between remainders, in sds of y given kappa
_DIVERGING = 3  # times the first gap


@dataclass(frozen=True)
class Straightened(Target):
    """Through one surrogate. A state's frame has that state's remainder in its offset.

    A z that the iteration cannot solve has no weight. A kappa that it does not lead to has infinite
    weight, so that no move here leaves it, just as none arrives. Only other moves make the chain
    whole.
    """

    def state(self, surrogate: Indices, phi: Array, z: Array, frame: Frame | None = None) -> State:
        plain = self._shifted(frame, 0.0) if frame else self.frame(surrogate, phi)
        remainder = self._solve(plain, plain.colour(plain.to_xi(z)))
        return self._weighed(surrogate, phi, z, plain, remainder)

    def adopt(self, state: State, rng: np.random.Generator) -> State:
        plain, remainder = self.frame(state.surrogate, state.phi), self._remainder(state.kappa)
        z = self._shifted(plain, remainder).to_z(state.frame.to_xi(state.z))
        adopted = self._weighed(state.surrogate, state.phi, z, plain, remainder)
        adopted.log_weight[~self._leads_to(plain, state.kappa)] = np.inf
        return adopted

    def log_weight_at(self, phi: Array, kappa: Array) -> Array:
        """For points whose z is not known."""
        plain = self.frame(np.zeros(len(phi), dtype=np.intp), phi)
        shifted = self._shifted(plain, self._remainder(kappa))
        weight = self.model.misfit(kappa, plain.covariances).log_likelihood
        weight -= shifted.log_likelihood(self.model.sites.mean, kappa)
        weight += self._log_distortion(plain, shifted, kappa)
        return np.where(self._leads_to(plain, kappa), weight, np.inf)

    def _weighed(
        self, surrogate: Indices, phi: Array, z: Array, plain: Frame, remainder: Array
    ) -> State:
        state = super().state(surrogate, phi, z, self._shifted(plain, remainder))
        weight = state.log_weight + self._log_distortion(plain, state.frame, state.kappa)
        return replace(state, log_weight=np.where(np.isfinite(weight), weight, -np.inf))

    def _remainder(self, kappa: Array) -> Array:
        return self.model.response.mean(self.model.theta(kappa)) - self.surrogates.eta(kappa)

    def _shifted(self, frame: Frame, remainder: Array | float) -> Frame:
        offset = np.broadcast_to(self.surrogates.offset + remainder, frame.offset.shape).copy()
        whitened = solve(frame.total_root, self.model.sites.mean - offset)
        return replace(frame, offset=offset, whitened=whitened)

    def _solve(self, frame: Frame, linear: Array) -> Array:
        """The remainder r at kappa = `linear` - pull(r). It is NaN where that does not settle."""
        remainder = self._remainder(linear)
        limit = _DIVERGING * _size(frame, remainder) + _SOLVED
        for _ in range(_MOST_ITERATIONS):
            last, remainder = remainder, self._remainder(linear - _pull(frame, remainder))
            gap = _size(frame, remainder - last)
            remainder[gap > limit] = np.nan  # spares the simulator absurd parameters
            if not (gap > _SOLVED).any():
                break
        remainder[gap > _SOLVED] = np.nan
        return remainder

    def _leads_to(self, frame: Frame, kappa: Array) -> Mask:
        remainder = self._remainder(kappa)
        found = self._solve(frame, kappa + _pull(frame, remainder))
        return _size(frame, found - remainder) < _SAME

    def _log_distortion(self, plain: Frame, shifted: Frame, kappa: Array) -> Array:
        """The marginal of the shifted data over that of the data, times the map's Jacobian.

        With A and S = T T' as in `Frame`, and B the true slope in xi, that Jacobian is
        det S / det(S + (B - A) A').
        """
        roots, sigma = plain.covariances.kappa_correlation, plain.covariances.kappa_sigma[..., None]
        change = sigma * (self.model.linearise(kappa)[1] - plain.slope)
        bent = plain.total_root @ plain.total_root.swapaxes(1, 2)
        for k in range(self.model.parameters):
            correlation = roots[:, k] @ roots[:, k].swapaxes(1, 2)
            correlation *= change[:, k, :, None]
            correlation *= (sigma[:, k] * plain.slope[:, k])[:, None]
            bent += correlation
        log_jacobian = 2 * np.log(diagonal(plain.total_root)).sum(1) - np.linalg.slogdet(bent)[1]
        return 0.5 * (plain.whitened**2 - shifted.whitened**2).sum(1) + log_jacobian


def _pull(frame: Frame, vectors: Array) -> Array:
    """How far kappa's conditional mean moves when `vectors` are added to the data."""
    root = frame.total_root
    return frame.colour(frame.backward(solve(root, solve(root, vectors), transposed=True)))


def _size(frame: Frame, vectors: Array) -> Array:
    return np.abs(solve(frame.residual_root, vectors)).max(1)

"""Coordinates for proposing phi, in which a thin, curved ridge of the noise's entries is straight.

Each noise variance is measured from the value that suits the noise's other hyperparameters. That is
a shear, so it changes no density.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..laplace.newton import LaplaceComponent
from ..linalg import Array, transposed_times
from ..model import Model


@dataclass(frozen=True)
class Shear:
    model: Model

    def straight(self, phi: Array) -> Array:
        return phi - self._offset(phi, slopes=False)[0]

    def bent(self, straight: Array) -> Array:
        """phi."""
        return straight + self._offset(straight, slopes=False)[0]

    def pull_back(self, phi: Array, gradient: Array) -> Array:
        """From a gradient in phi."""
        return gradient + transposed_times(self._offset(phi, slopes=True)[1], gradient)

    def component(self, found: LaplaceComponent) -> LaplaceComponent:
        (offset,), (slopes,) = self._offset(found.phi[None], slopes=True)
        jacobian = np.eye(len(offset)) - slopes
        return replace(
            found, phi=found.phi - offset, covariance=jacobian @ found.covariance @ jacobian.T
        )

    def _offset(self, phi: Array, slopes: bool) -> tuple[Array, Array]:
        """(b, p), and its (b, p, p) Jacobian. It depends on no entry that it moves."""
        prior, likelihood, (b, p) = self.model.hyperprior, self.model.likelihood, phi.shape
        offset, jacobian = np.zeros((b, p)), np.zeros((b, p, p * slopes))
        free = {prior.names[at]: i for i, at in enumerate(prior.free)} if likelihood.ridges else {}
        for name, others in likelihood.ridges.items():
            if name in free:
                logs, i = likelihood.suited(name, prior.values(phi), slopes), free[name]
                offset[:, i] = logs[:, 0] / prior.free_spread[i]
                for k, j in enumerate(map(free.get, others) if slopes else (), 1):
                    if j is not None:
                        jacobian[:, i, j] = logs[:, k] * prior.free_spread[j] / prior.free_spread[i]
        return offset, jacobian

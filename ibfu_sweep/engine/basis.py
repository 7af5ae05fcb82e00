"""The orthogonal basis: the rotation V of kappa, and the projection P removed from delta."""

from dataclasses import dataclass

import numpy as np

from .linalg import Array

# Singular values below this share of the largest count as zero. It lies well above the error of
# a finite-difference Jacobian, so that collinear parameters remove one direction and not two.
RANK_TOLERANCE = 1e-7


def decompose(jacobian: Array, counts: Array) -> tuple[Array, Array, Array]:
    """U, S and a square V' of G, from its rows at the distinct inputs."""
    rows, parameters = jacobian.shape
    return np.linalg.svd(np.sqrt(counts)[:, None] * jacobian, full_matrices=rows < parameters)


@dataclass(frozen=True)
class Basis:
    """From G = U S V', the Jacobian at theta0 with one row an observation.

    `pseudoinverse` is G^+ acting on values at the m distinct inputs, so P = G @ pseudoinverse.
    """

    rotation: Array  # (d, d), V
    pseudoinverse: Array  # (d, m)

    @classmethod
    def orthogonal(cls, jacobian: Array, counts: Array, unrotated: tuple[int, ...] = ()) -> "Basis":
        """From the (m, d) Jacobian at the distinct inputs, each of which is `counts` rows of G.

        An `unrotated` parameter keeps its own field, and the rest are rotated among themselves.
        """
        left, values, right = decompose(jacobian, counts)
        rank = int((values > RANK_TOLERANCE * values[0]).sum())
        pseudoinverse = (right[:rank].T / values[:rank]) @ (left[:, :rank].T * np.sqrt(counts))
        rotation = np.eye(len(right))
        if shared := [k for k in range(len(right)) if k not in unrotated]:
            rotation[np.ix_(shared, shared)] = decompose(jacobian[:, shared], counts)[2].T
        return cls(rotation, pseudoinverse)

    @classmethod
    def plain(cls, m: int, parameters: int) -> "Basis":
        """V = I and P = 0."""
        return cls(np.eye(parameters), np.zeros((parameters, m)))

    def project(self, delta: Array, jacobian: Array) -> Array:
        """delta(x) - g(x)' G^+ delta(X), for (..., n) values whose first m are observed."""
        m = self.pseudoinverse.shape[1]
        return delta - (delta[..., :m] @ self.pseudoinverse.T) @ jacobian.T

    def project_covariance(self, covariance: Array, jacobian: Array) -> Array:
        """The covariance of `project(delta)`, from the (b, n, n) covariance of delta.

        With H = G^+ it is K - G W - W' G', where W = H K - (H K H') G' / 2.
        """
        if not self.pseudoinverse.any():
            return covariance.copy()
        m = self.pseudoinverse.shape[1]
        pulled = self.pseudoinverse @ covariance[:, :m]
        half = pulled - 0.5 * (pulled[..., :m] @ self.pseudoinverse.T) @ jacobian.T
        tiled = np.broadcast_to(jacobian.T, half.shape)
        left, right = np.concatenate([tiled, half], 1), np.concatenate([half, tiled], 1)
        removed = left.swapaxes(1, 2) @ right
        return np.subtract(covariance, removed, out=removed)

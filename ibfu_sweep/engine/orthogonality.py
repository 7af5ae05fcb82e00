"""Orthogonality: the rotation V of kappa, and the projection P removed from delta."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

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
class Orthogonality:
    """From G = U S V', the Jacobian at theta0 with one row an observation.

    `pseudoinverse` is G^+ acting on values at the m distinct inputs, so P = G @ pseudoinverse.
    """

    rotation: Array  # (d, d), V
    pseudoinverse: Array  # (d, m)

    @classmethod
    def of(cls, jacobian: Array, counts: Array, shared: Sequence[int]) -> Self:
        """From the (m, d) Jacobian at the distinct inputs, each of which is `counts` rows of G.

        The `shared` parameters are rotated among themselves, and each other keeps its own field.
        """
        left, values, right = decompose(jacobian, counts)
        rank = int((values > RANK_TOLERANCE * values[0]).sum())
        pseudoinverse = (right[:rank].T / values[:rank]) @ (left[:, :rank].T * np.sqrt(counts))
        rotation = np.eye(len(right))
        if shared:
            rotation[np.ix_(shared, shared)] = decompose(jacobian[:, shared], counts)[2].T
        return cls(rotation, pseudoinverse)

    @classmethod
    def plain(cls, m: int, parameters: int) -> Self:
        """V = I and P = 0."""
        return cls(np.eye(parameters), np.zeros((parameters, m)))

    @cached_property
    def projects(self) -> bool:
        return bool(self.pseudoinverse.any())

    def project(self, delta: Array, jacobian: Array) -> Array:
        """delta(x) - g(x)' G^+ delta(X), for (..., n) values whose first m are observed."""
        m = self.pseudoinverse.shape[1]
        return delta - (delta[..., :m] @ self.pseudoinverse.T) @ jacobian.T

    def project_transposed(self, values: Array, jacobian: Array) -> Array:
        return values - (values @ jacobian) @ self.pseudoinverse

    def project_covariance(self, covariance: Array, jacobian: Array) -> Array:
        """That of `project(delta)`, from delta's (b, n, n) covariance, which is overwritten."""
        if self.projects:
            _congruence(covariance, jacobian, self.pseudoinverse)
        return covariance

    def project_precision(self, precision: Array, jacobian: Array) -> Array:
        """Likewise for `project_transposed`."""
        if self.projects:
            _congruence(precision, self.pseudoinverse.T, jacobian.T)
        return precision


def _congruence(matrices: Array, tall: Array, wide: Array) -> None:
    """(I - G H) K (I - G H)' in place. It is K - G W - W' G', with W = H K - (H K H') G' / 2."""
    pulled = wide @ matrices[:, : wide.shape[1]]
    half = pulled - 0.5 * (pulled[..., : wide.shape[1]] @ wide.T) @ tall.T
    tiled = np.broadcast_to(tall.T, half.shape)
    matrices -= np.concatenate([tiled, half], 1).mT @ np.concatenate([half, tiled], 1)

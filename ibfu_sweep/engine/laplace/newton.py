"""Laplace approximations at the maxima of a density of phi, found by Newton's method.

Each start has a trust region (Nocedal and Wright 2006, chapter 4), which shrinks on overshooting.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg import Array, Indices, Mask, times
from .marginal import Expansion


@dataclass(frozen=True)
class LaplaceComponent:
    """A Gaussian in phi that stands for one part of a posterior."""

    phi: Array  # (p,)
    covariance: Array  # (p, p)
    kappa: Array  # (r,)
    log_mass: float  # lacking its power of 2 pi
    xi: Array | None = None  # kappa's weights, if no linearisation leads back to it
    is_mode: bool = True  # false for a stretch of ridge
    member: int = 0  # whose posterior, among a set of hyperpriors

    @cached_property
    def information(self) -> Array:
        return np.linalg.inv(self.covariance).astype(float, copy=False)

    def distance(self, phi: Array) -> float:
        """Squared, in sds."""
        return float((phi - self.phi) @ self.information @ (phi - self.phi))


def stacked(components: list[LaplaceComponent]) -> tuple[Array, Array]:
    """Their phi and their kappa."""
    return np.array([each.phi for each in components]), np.array(
        [each.kappa for each in components]
    )


def maximise(
    expand: Callable[[Indices, Array, int], tuple[Expansion, Mask | bool]],
    phi: Array,
    spread: Array,
    tolerance: float,
    most_steps: int,
) -> Iterator[tuple[int, LaplaceComponent, Array]]:
    """From each row of `phi` at once, until a step promises a rise of less than `tolerance`.

    `expand(rows, phi, iteration)` gives the expansion for those starts, and whether each may stop.
    Each that ends well yields its row, its component, and the step that it would have taken next.
    """
    rows, previous = np.arange(len(phi)), np.zeros_like(phi)
    radius = np.ones(len(phi))  # the longest step in any log hyperparameter
    for iteration in range(most_steps):
        local, may_stop = expand(rows, phi, iteration)
        usable = np.isfinite(local.value + local.information.sum((1, 2)) + local.gradient.sum(1))
        covariance = np.zeros_like(local.information)
        covariance[usable] = np.linalg.pinv(local.information[usable], hermitian=True)
        step = times(covariance, local.gradient)
        arrived = (0.5 * (step * local.gradient).sum(1) < tolerance) | (radius < 0.01)
        done = usable & ((arrived & may_stop) | (iteration == most_steps - 1))

        overshot = (previous * local.gradient).sum(1) < 0
        taken = np.abs(previous * spread).max(1, initial=0)
        radius = np.where(overshot, 0.5 * taken, np.minimum(1.5 * radius, 1))
        step *= np.minimum(1, radius / np.abs(step * spread).max(1, initial=1e-300))[:, None]
        for i in np.flatnonzero(done):
            mass = float(local.value[i] + 0.5 * np.linalg.slogdet(covariance[i])[1])
            if np.isfinite(mass):
                found = LaplaceComponent(phi[i], covariance[i], local.kappa[i], mass)
                yield int(rows[i]), found, step[i]
        if not (going := usable & ~done).any():
            return
        rows, phi, previous, radius = (each[going] for each in (rows, phi + step, step, radius))

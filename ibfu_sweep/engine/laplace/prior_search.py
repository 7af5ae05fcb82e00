"""Scouting for mass that no climb finds.

A climb follows the slope of eta. But a posterior may also gather where eta is flat or rough: past
a hard bound, or beyond the simulations, where the emulator's own uncertainty explains the data.
The data say little about kappa there, so draws from a widened prior find such places.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array, cholesky, gaussian_log_density, solve, times
from ..model import Model
from .linearisation import Surrogates
from .modes import Mode

_MOST_FINDS, _MOST_LEADS = 3, 10
# In log mass below the best mode. It is generous, since one scout understates its region's mass.
_NEGLIGIBLE = 13
_HOPELESS = 25  # likewise, for a lead
_SURPRISE = 2.5  # in log likelihood above what every linearisation predicts
_ENTRIES_AT_ONCE = 160_000


class Report(NamedTuple):
    """Of points whose likelihood the known linearisations do not account for."""

    finds: list[Mode]  # distinct ones that carry mass themselves
    leads: list[Mode]  # ones that fit well, and may lie on the side of a narrow peak


def scout(model: Model, groups: list[list[Mode]], rng: np.random.Generator) -> Report:
    best, sites = groups[0][0], len(model.sites)
    centres = [group[0].kappa for group in groups]
    tangents = [Surrogates.tangent(model, centre[None]) for centre in centres]
    step = int(np.clip(_ENTRIES_AT_ONCE // sites**2, 4, 500))
    total = int(np.clip(60_000 // sites, 200, 12_000))
    found: list[tuple[float, Mode]] = []  # each with its promise as a lead
    for _ in range(0, total, step):
        phi, log_proposal = _widened(model, best, step, rng)
        covariances = model.covariances(phi)
        xi = rng.standard_normal((step, *best.kappa.shape))
        roots = model.kappa_roots(covariances.kappa_correlation)
        kappa = covariances.kappa_sigma[..., None] * times(roots, xi)
        misfit = model.misfit(kappa, covariances)
        if model.exact and np.allclose(misfit.eta, tangents[0].eta(kappa), 0, 1e-6):
            return Report([], [])  # eta is linear everywhere
        log_mass = misfit.log_likelihood + model.log_hyperdensity(phi) - log_proposal
        log_mass -= np.log(total)
        notable = log_mass > best.log_mass - _HOPELESS
        for tangent in tangents if notable.any() else []:
            factor = cholesky(covariances.residual(tangent.error))
            whitened = solve(factor, model.sites.mean - tangent.eta(kappa))
            notable &= misfit.log_likelihood > gaussian_log_density(factor, whitened) + _SURPRISE
        promise = misfit.log_likelihood + 0.3 * log_mass
        found += [
            (promise[i], Mode(phi[i], 2 * best.covariance, kappa[i], float(log_mass[i]), xi[i]))
            for i in np.flatnonzero(notable)
        ]
    ranked = [mode for _, mode in sorted(found, key=lambda pair: -pair[0])]
    heavy = [mode for mode in ranked if mode.log_mass > best.log_mass - _NEGLIGIBLE]
    return Report(_distinct(heavy, centres), ranked[:_MOST_LEADS])


def _widened(model: Model, mode: Mode, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draws of phi, each entry from near the mode or from far afield, and their log density.

    The density lacks its power of 2 pi, as `Mode.log_mass` does.
    """
    centres = np.array([mode.phi, np.zeros_like(mode.phi)])
    widths = np.array([1.3 * np.sqrt(mode.covariance.diagonal()), np.full_like(mode.phi, 2.5)])
    if model.hyperprior.noise:  # down to the prior's scale, as where something else explains all
        centres[1, -1] = mode.phi[-1] / 3
        widths[1, -1] = max(2.5, abs(mode.phi[-1]) / 2.5)
    choice, entries = rng.integers(2, size=(count, len(mode.phi))), np.arange(len(mode.phi))
    phi = rng.normal(centres[choice, entries], widths[choice, entries])
    logs = -0.5 * ((phi - centres[:, None]) / widths[:, None]) ** 2 - np.log(2 * widths[:, None])
    return phi, np.logaddexp(*logs).sum(1)


def _distinct(found: list[Mode], centres: list[Array]) -> list[Mode]:
    """By weight, each that lies nearer to a known mode than to any heavier find."""
    kept: list[Mode] = []
    for mode in sorted(found, key=lambda each: -each.log_mass):
        to_known = min(np.linalg.norm(mode.kappa - centre) for centre in centres)
        if all(np.linalg.norm(mode.kappa - other.kappa) > to_known for other in kept):
            kept.append(mode)
    return kept[:_MOST_FINDS]

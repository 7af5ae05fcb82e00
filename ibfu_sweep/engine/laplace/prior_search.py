"""A search for mass that optimisation misses, by importance sampling from a widened prior.

An optimiser follows the slope of eta. But a posterior may also gather where eta is flat or rough:
past a hard bound, or beyond the simulations, where the emulator's own uncertainty explains the
data. The data say little about kappa there, so draws from the prior find such places.
"""

import numpy as np

from ..linalg import Array, cholesky, chunks, gaussian_log_density, solve, times
from ..model import Model
from .linearisation import Linearisation
from .newton import LaplaceComponent

_MOST_REGIONS, _MOST_STARTS = 3, 10
# In log mass below the best mode. It is generous, since one draw understates its region's mass.
_NEGLIGIBLE = 13
_POOR_START = 25  # likewise, for a point to optimise from
_SURPRISE = 2.5  # in log likelihood above what every linearisation predicts


def search_prior(
    model: Model, modes: list[LaplaceComponent], rng: np.random.Generator
) -> tuple[list[LaplaceComponent], list[LaplaceComponent]]:
    """Points whose likelihood the linearisations at the `modes` do not account for.

    First the distinct ones that carry mass themselves. Then those that fit well, which may lie on
    the side of a narrow peak, and so are good starts for an optimiser.
    """
    best, centres, m = modes[0], [mode.kappa for mode in modes], len(model.data)
    tangents = [Linearisation.tangent(model, centre[None]) for centre in centres]
    total = int(np.clip(60_000 // m, 200, 12_000))
    found: list[tuple[float, LaplaceComponent]] = []  # each with its promise as a start
    for some in chunks(total, min(max(m**2, 320), 40_000), room=160_000):  # 4 to 500 draws each
        step = some.stop - some.start
        phi, log_proposal = _widened(model, best, step, rng)
        covariances = model.covariances(phi)
        xi = rng.standard_normal((step, *best.kappa.shape))
        roots = model.parameter_model.roots(covariances.kappa_correlation)
        kappa = covariances.kappa_sigma[..., None] * times(roots, xi)
        misfit = model.misfit(kappa, covariances)
        if model.exact and np.allclose(misfit.eta, tangents[0].eta(kappa), 0, 1e-6):
            return [], []  # eta is linear everywhere
        log_mass = misfit.log_likelihood + model.log_hyperdensity(phi) - log_proposal
        log_mass -= np.log(total)
        notable = log_mass > best.log_mass - _POOR_START
        for tangent in tangents if notable.any() else []:
            factor = cholesky(covariances.residual(tangent.error))
            whitened = solve(factor, model.data.mean - tangent.eta(kappa))
            notable &= misfit.log_likelihood > gaussian_log_density(factor, whitened) + _SURPRISE
        promise, wider = misfit.log_likelihood + 0.3 * log_mass, 2 * best.covariance
        found += [
            (promise[i], LaplaceComponent(phi[i], wider, kappa[i], log_mass[i], xi[i]))
            for i in np.flatnonzero(notable)
        ]
    ranked = [mode for _, mode in sorted(found, key=lambda pair: -pair[0])]
    heavy = [mode for mode in ranked if mode.log_mass > best.log_mass - _NEGLIGIBLE]
    return _distinct(heavy, centres), ranked[:_MOST_STARTS]


def _widened(
    model: Model, mode: LaplaceComponent, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draws of phi, each entry from near the mode or from far afield, and their log density.

    The density lacks its power of 2 pi, as `LaplaceComponent.log_mass` does.
    """
    centres = np.array([mode.phi, np.zeros_like(mode.phi)])
    widths = np.array([1.3 * np.sqrt(mode.covariance.diagonal()), np.full_like(mode.phi, 2.5)])
    # An inverse gamma goes down to its scale, as where all else explains all.
    noise = slice(model.hyperprior.normals, None)
    centres[1, noise] = mode.phi[noise] / 3
    widths[1, noise] = np.maximum(2.5, np.abs(mode.phi[noise]) / 2.5)
    choice, entries = rng.integers(2, size=(count, len(mode.phi))), np.arange(len(mode.phi))
    phi = rng.normal(centres[choice, entries], widths[choice, entries])
    logs = -0.5 * ((phi - centres[:, None]) / widths[:, None]) ** 2 - np.log(2 * widths[:, None])
    return phi, np.logaddexp(*logs).sum(1)


def _distinct(found: list[LaplaceComponent], centres: list[Array]) -> list[LaplaceComponent]:
    """By weight, each that lies nearer to a known mode than to any heavier point."""
    kept: list[LaplaceComponent] = []
    for mode in sorted(found, key=lambda each: -each.log_mass):
        to_known = min(np.linalg.norm(mode.kappa - centre) for centre in centres)
        if all(np.linalg.norm(mode.kappa - other.kappa) > to_known for other in kept):
            kept.append(mode)
    return kept[:_MOST_REGIONS]

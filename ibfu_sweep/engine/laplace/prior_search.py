"""A search for mass that optimisation misses, by importance sampling from a widened prior.

An optimiser follows the slope of eta. But a posterior may also gather where eta is flat or rough:
past a hard bound, or beyond the simulations, where the emulator's own uncertainty explains the
data. The data say little about kappa there, so draws from the prior find such places.
"""

import numpy as np

from ..hyperprior import Hyperprior
from ..linalg import Array, chunks
from ..solvers.solver import Prior, Solver
from .newton import LaplaceComponent

_MOST_REGIONS, _MOST_STARTS = 3, 10
# In log mass below the best mode. It is generous, since one draw understates its region's mass.
_NEGLIGIBLE = 13
_POOR_START = 25  # likewise, for a point to optimise from
_SURPRISE = 2.5  # in log likelihood above what every linearisation predicts


def search_prior(
    solver: Solver, modes: list[LaplaceComponent], rng: np.random.Generator
) -> tuple[list[LaplaceComponent], list[LaplaceComponent]]:
    """Points whose likelihood the linearisations at the `modes` do not account for.

    First the distinct ones that carry mass themselves. Then those that fit well, which may lie on
    the side of a narrow peak, and so are good starts for an optimiser.
    """
    model, best, centres = solver.model, modes[0], [mode.kappa for mode in modes]
    tangents = [solver.tangent(centre[None], roughly=True) for centre in centres]
    total = int(np.clip(60_000 // len(model.data), 64, 12_000))
    found: list[tuple[float, LaplaceComponent]] = []  # each with its promise as a start
    for some in chunks(total, int(np.clip(solver.entries, 2000, 250_000)), room=1_000_000):
        phi, log_proposal = _widened(model.hyperprior, best, len(range(total)[some]), rng)
        values, xi = model.hyperprior.values(phi), rng.standard_normal((len(phi), model.size))
        fields = model.expand(kappa := Prior.given(model, values).colour(xi))
        misfit = solver.misfit(values, model.link(fields))
        if model.exact and np.allclose(misfit.eta, tangents[0].eta(fields), 0, 1e-6):
            return [], []  # eta is linear everywhere
        log_mass = misfit.log_likelihood + model.hyperprior.log_density(phi) - log_proposal
        log_mass -= np.log(total)
        notable = np.flatnonzero(log_mass > best.log_mass - _POOR_START)
        for tangent in tangents:
            if len(notable):
                own = model.hyperprior.values(phi[notable])
                left = model.likelihood.centre(own) - tangent.eta(fields[notable])
                expected = solver.residual(own, tangent.error).log_density(left)
                expected += model.likelihood.remainder(own)
                notable = notable[misfit.log_likelihood[notable] > expected + _SURPRISE]
        promise, wider = misfit.log_likelihood + 0.3 * log_mass, 2 * best.covariance
        found += [
            (promise[i], LaplaceComponent(phi[i], wider, kappa[i], log_mass[i], xi[i]))
            for i in notable
        ]
    ranked = [mode for _, mode in sorted(found, key=lambda pair: -pair[0])]
    heavy = [mode for mode in ranked if mode.log_mass > best.log_mass - _NEGLIGIBLE]
    return _distinct(heavy, centres), ranked[:_MOST_STARTS]


def _widened(
    prior: Hyperprior, mode: LaplaceComponent, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draws of phi, each entry from near the mode or from far afield, and their log density.

    The density lacks its power of 2 pi, as `LaplaceComponent.log_mass` does.
    """
    centres = np.array([mode.phi, np.zeros_like(mode.phi)])
    widths = np.array([1.3 * np.sqrt(mode.covariance.diagonal()), np.full_like(mode.phi, 2.5)])
    # An inverse gamma goes down to its scale, as where all else explains all.
    noise = ~prior.is_normal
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

"""Mapping the posterior before sampling it."""

import numpy as np

from ..diagnostics import diagnose
from ..linalg import solve
from ..mcmc.trace import Draws, quantities
from ..model import Model
from .linearisation import Surrogates
from .modes import Mode, climb_from, find_modes
from .prior_search import scout
from .ridges import find_ridges

_ENOUGH_SURROGATES = 4
_ACCURATE = 4  # the squared error of a linearisation, in units of the residual's sd


def survey(model: Model, rng: np.random.Generator) -> list[list[Mode]]:
    """The places that hold mass, in groups that can each share one surrogate."""
    modes = find_modes(model, rng)
    ridges = find_ridges(model, modes)
    groups = _group(model, modes, ridges)
    finds, leads = scout(model, groups, rng)
    if leads:
        phi, kappa = (
            np.array([lead.phi for lead in leads]),
            np.array([lead.kappa for lead in leads]),
        )
        groups = _group(model, climb_from(model, phi, kappa, modes), ridges)
    return groups + [[find] for find in finds]


def straggler(model: Model, draws: Draws, like: Mode) -> Mode:
    """The place where a chain has lingered longest, far from the others."""
    values = quantities(model, draws)
    worst = values[diagnose(values).ess_sd.argmin()]
    window = np.ones(max(1, worst.shape[1] // 8))
    distance = np.array([np.convolve(row, window, "same") for row in (worst - worst.mean()) ** 2])
    at = np.unravel_index(distance.argmax(), distance.shape)
    phi, kappa = draws.phi[at], draws.kappa[at]
    covariances = model.covariances(phi[None])
    xi = kappa / covariances.kappa_sigma[0, :, None]
    if not model.constant:
        xi = solve(model.kappa_roots(covariances.kappa_correlation)[0], xi)
    return Mode(phi, like.covariance, kappa, like.log_mass, xi)


def _group(model: Model, modes: list[Mode], ridges: list[Mode]) -> list[list[Mode]]:
    """Gather the points at which one linearisation is accurate.

    Every distinct solution gets a group. Stretches of ridge get one while there are few.
    """
    groups: list[list[Mode]] = []
    tangents: list[Surrogates] = []
    for number, mode in enumerate(modes + ridges):
        kappa = mode.kappa[None]
        misfit = model.misfit(kappa, model.covariances(mode.phi[None]))
        errors = [(solve(misfit.factor, misfit.eta - t.eta(kappa)) ** 2).sum() for t in tangents]
        full = number >= len(modes) and len(groups) >= _ENOUGH_SURROGATES
        if errors and (full or min(errors) < _ACCURATE):
            groups[int(np.argmin(errors))].append(mode)
        else:
            groups.append([mode])
            tangents.append(Surrogates.tangent(model, kappa))
    return groups

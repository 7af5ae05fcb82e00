"""Where the posterior's mass lies, from which the samplers start."""

import numpy as np

from ..diagnostics import diagnose
from ..draws import Draws, quantities
from ..linalg import solve
from ..model import Model
from .linearisation import Linearisation
from .modes import find_modes, optimise_from
from .newton import LaplaceComponent
from .prior_search import search_prior
from .ridges import find_ridges

_ENOUGH_GROUPS = 4
_ACCURATE = 4  # the squared error of a linearisation, in units of the residual's sd
Group = list[LaplaceComponent]


def initialise(model: Model, rng: np.random.Generator) -> list[Group]:
    """The places that hold mass, in groups that can each share one linearisation."""
    modes = find_modes(model, rng)
    ridges = find_ridges(model, modes)
    groups = _group(model, modes, ridges)
    regions, starts = search_prior(model, [group[0] for group in groups], rng)
    if starts:
        phi, kappa = np.array([s.phi for s in starts]), np.array([s.kappa for s in starts])
        groups = _group(model, optimise_from(model, phi, kappa, modes), ridges)
    return groups + [[each] for each in regions]


def stuck_chain_state(model: Model, draws: Draws, like: LaplaceComponent) -> LaplaceComponent:
    """The place where a chain has lingered longest, far from the others."""
    values = quantities(model, draws)
    worst = values[diagnose(values).ess_sd.argmin()]
    window = np.ones(max(1, worst.shape[1] // 8))
    distance = np.array([np.convolve(row, window, "same") for row in (worst - worst.mean()) ** 2])
    at = np.unravel_index(distance.argmax(), distance.shape)
    phi, kappa = draws.phi[at], draws.kappa[at]
    covariances = model.covariances(phi[None])
    xi = kappa / covariances.kappa_sigma[0, :, None]
    roots = model.parameter_model.roots(covariances.kappa_correlation)[0, : model.varying]
    xi[: model.varying] = solve(roots, xi[: model.varying])
    return LaplaceComponent(phi, like.covariance, kappa, like.log_mass, xi)


def _group(model: Model, modes: Group, ridges: Group) -> list[Group]:
    """Gather the points at which one linearisation is accurate.

    Every distinct solution gets a group. Stretches of ridge get one while there are few.
    """
    groups: list[Group] = []
    tangents: list[Linearisation] = []
    for number, mode in enumerate(modes + ridges):
        kappa = mode.kappa[None]
        misfit = model.misfit(kappa, model.covariances(mode.phi[None]))
        errors = [(solve(misfit.factor, misfit.eta - t.eta(kappa)) ** 2).sum() for t in tangents]
        full = number >= len(modes) and len(groups) >= _ENOUGH_GROUPS
        if errors and (full or min(errors) < _ACCURATE):
            groups[int(np.argmin(errors))].append(mode)
        else:
            groups.append([mode])
            tangents.append(Linearisation.tangent(model, kappa))
    return groups

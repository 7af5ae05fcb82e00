"""Every hyperprior's own modes, by numerical continuation (Allgower and Georg 1990).

Each mode is followed from its hyperprior to the neighbouring ones. A pool cannot reveal a mode in
which it has no draws, however good its weights look.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from ..laplace.marginal import Expansion, expand
from ..laplace.newton import LaplaceComponent, maximise
from ..linalg import Array, Indices, chunks, diagonal
from ..solvers.solver import Linearisation
from .hyperprior_set import HyperpriorSet

_NEIGHBOURS = 6
_NEGLIGIBLE = 12  # in log mass below a hyperprior's best mode
_SAME = 6  # the squared distance, in sds, within which two modes are one
_MINOR = 7  # in log mass below the best mode, down to which a stretch of ridge is kept

Components = list[LaplaceComponent]  # in the set's phi


def follow(priors: HyperpriorSet, tangent: Linearisation, known: Components) -> list[Components]:
    """For each member, the modes and then the ridges that matter, from those of a few members."""
    neighbours, best = _neighbours(priors), np.full(len(priors), -np.inf)
    found: list[Components] = [[] for _ in priors.members]
    tried: list[Components] = [[] for _ in priors.members]

    def is_new(mode: LaplaceComponent, others: Components) -> bool:
        matters = mode.log_mass > best[mode.member] - _NEGLIGIBLE
        return matters and not any(each.distance(mode.phi) < _SAME for each in others)

    fresh = [each for each in known if each.is_mode]
    while fresh:
        guesses, starts = [], []
        for mode in sorted(fresh, key=lambda each: -each.log_mass):
            if is_new(mode, found[mode.member]):
                found[mode.member].append(mode)
                best[mode.member] = max(best[mode.member], mode.log_mass)
                guesses += [_predict(priors, mode, j) for j in neighbours[mode.member]]
        for guess in guesses:
            if is_new(guess, found[guess.member] + tried[guess.member]):
                tried[guess.member].append(guess)
                starts.append(guess)
        parts = chunks(len(starts), priors.solver.entries, room=2_000_000)
        fresh = [mode for some in parts for mode in _correct(priors, tangent, starts[some])]

    ridges, explored = [k for k in known if not k.is_mode], np.unique([k.member for k in known])
    for j, top in enumerate(best):
        found[j] = [mode for mode in found[j] if mode.log_mass > top - _NEGLIGIBLE]
        nearest = explored[priors.overlaps[j, explored].argsort()[-2:]]
        for ridge in (_predict(priors, each, j) for each in ridges if each.member in nearest):
            if found[j] and ridge.log_mass > top - _MINOR:
                # Its mass is a guess, and must not starve the modes.
                found[j].append(replace(ridge, log_mass=min(ridge.log_mass, top - 3)))
    return found


def _neighbours(priors: HyperpriorSet) -> list[list[int]]:
    """The nearest, and a spanning tree so that every member can be reached."""
    distance = 1 - np.log(priors.overlaps.clip(1e-300))  # above 0, which would mean no edge
    linked = distance <= np.sort(distance)[:, : _NEIGHBOURS + 1].max(1, keepdims=True)
    linked |= minimum_spanning_tree(distance).toarray() > 0
    diagonal(linked)[...] = False
    return [np.flatnonzero(row).tolist() for row in linked | linked.T]


def _predict(priors: HyperpriorSet, mode: LaplaceComponent, member: int) -> LaplaceComponent:
    """Where it would be under another hyperprior, if the likelihood were Gaussian."""
    old, new = ((mode.phi - priors.means[j]) / priors.sds[j] for j in (mode.member, member))
    old_sds, new_sds = priors.sds[mode.member], priors.sds[member]
    # The likelihood's share of the information is never negative.
    covariance = np.linalg.inv(mode.information + np.diag((new_sds**-2 - old_sds**-2).clip(0)))
    step = covariance @ (gradient := old / old_sds - new / new_sds)
    mass = mode.log_mass + 0.5 * float(old @ old - new @ new + step @ gradient)
    return replace(mode, phi=mode.phi + step, covariance=covariance, log_mass=mass, member=member)


def _correct(priors: HyperpriorSet, tangent: Linearisation, starts: Components) -> Components:
    """To no more accuracy than a proposal needs."""
    member, prior = np.array([start.member for start in starts]), priors.model.hyperprior

    def under_own_prior(rows: Indices, phi: Array, _: int) -> tuple[Expansion, bool]:
        local, sds = expand(priors.solver, tangent, phi), priors.sds[member[rows]]
        own = (phi - priors.means[member[rows]]) / sds
        diagonal(local.information)[...] += sds**-2 - 1
        value = local.value + (0.5 * (phi**2 - own**2) - np.log(sds)).sum(1)
        return local._replace(value=value, gradient=local.gradient + phi - own / sds), True

    phi, found = np.array([start.phi for start in starts]), []
    for row, end, step in maximise(under_own_prior, phi, prior.free_spread, 0.5, 15):
        log_mass = end.log_mass + min(0.5 * end.distance(end.phi + step), 0.5)
        found.append(replace(end, phi=end.phi + step, log_mass=log_mass, member=int(member[row])))
    return found

"""Every hyperprior's own modes, followed from each hyperprior to its neighbours.

A pool cannot reveal a mode in which it has no draws, however good its weights look.
"""

from typing import NamedTuple

import numpy as np

from ..laplace.linearisation import Surrogates, expand
from ..laplace.modes import Mode
from ..linalg import Array, diagonal
from .hyperprior_set import Family

_NEIGHBOURS = 6
_NEGLIGIBLE = 12  # in log mass below a hyperprior's best mode
_SAME = 6  # the squared distance, in sds, within which two modes are one
_MAX_STEPS = 15
_ENTRIES_AT_ONCE = 300_000


class Summit(NamedTuple):
    """A Gaussian that stands for part of one member's posterior, in the family's phi."""

    member: int
    phi: Array
    information: Array
    log_mass: float  # lacking its power of 2 pi, as `Mode.log_mass` does

    @classmethod
    def of(cls, family: Family, member: int, mode: Mode) -> "Summit":
        sds = family.sds[member]
        information = np.linalg.inv(mode.covariance) / np.outer(sds, sds)
        return cls(member, family.means[member] + sds * mode.phi, information, mode.log_mass)

    def moved(self, family: Family, member: int) -> "Summit":
        """Where it would be under another hyperprior, if the likelihood were Gaussian."""
        old, new = ((self.phi - family.means[j]) / family.sds[j] for j in (self.member, member))
        old_sds, new_sds = family.sds[self.member], family.sds[member]
        # The likelihood's share of the information is never negative.
        information = self.information + np.diag((new_sds**-2 - old_sds**-2).clip(0))
        gradient = old / old_sds - new / new_sds
        step = np.linalg.solve(information, gradient)
        change = 0.5 * (old @ old - new @ new + step @ gradient)
        return Summit(member, self.phi + step, information, self.log_mass + float(change))

    def covers(self, phi: Array) -> bool:
        gap = phi - self.phi
        return bool(gap @ self.information @ gap < _SAME)


def follow(family: Family, surrogate: Surrogates, seeds: list[Summit]) -> list[list[Summit]]:
    """For each member, the modes that matter to it."""
    neighbours = _neighbours(family)
    found: list[list[Summit]] = [[] for _ in family.models]
    tried: list[list[Summit]] = [[] for _ in family.models]
    best = np.full(len(family), -np.inf)

    def is_new(summit: Summit, known: list[Summit]) -> bool:
        matters = summit.log_mass > best[summit.member] - _NEGLIGIBLE
        return matters and not any(each.covers(summit.phi) for each in known)

    fresh = seeds
    while fresh:
        starts = []
        for summit in sorted(fresh, key=lambda each: -each.log_mass):
            if is_new(summit, found[summit.member]):
                found[summit.member].append(summit)
                best[summit.member] = max(best[summit.member], summit.log_mass)
                starts += [summit.moved(family, j) for j in neighbours[summit.member]]
        wave = []
        for start in starts:
            if is_new(start, found[start.member] + tried[start.member]):
                tried[start.member].append(start)
                wave.append(start)
        step = max(1, _ENTRIES_AT_ONCE // len(family.model.sites) ** 2)
        batches = (wave[i : i + step] for i in range(0, len(wave), step))
        fresh = [end for batch in batches for end in _climb(family, surrogate, batch)]
    return [
        [each for each in summits if each.log_mass > top - _NEGLIGIBLE]
        for summits, top in zip(found, best, strict=True)
    ]


def _neighbours(family: Family) -> list[set[int]]:
    """The nearest, and a spanning tree so that every member can be reached."""
    distance = -np.log(family.overlaps.clip(1e-300))
    linked = distance <= np.sort(distance)[:, : _NEIGHBOURS + 1].max(1, keepdims=True)
    reached = np.arange(len(family)) == 0
    while not reached.all():
        gaps = np.where(np.outer(reached, ~reached), distance, np.inf)
        old, new = np.unravel_index(gaps.argmin(), gaps.shape)
        linked[old, new] = reached[new] = True
    linked |= linked.T
    return [set(np.flatnonzero(row).tolist()) - {j} for j, row in enumerate(linked)]


def _climb(family: Family, surrogate: Surrogates, starts: list[Summit]) -> list[Summit]:
    """Newton's method, to no more accuracy than a proposal needs."""
    member, phi = np.array([s.member for s in starts]), np.array([s.phi for s in starts])
    radius, previous, ends = np.full(len(phi), 2.0), np.zeros_like(phi), []
    for count in range(_MAX_STEPS):
        local, sds = expand(family.model, surrogate, phi), family.sds[member]
        own = (phi - family.means[member]) / sds
        value = local.value + (0.5 * (phi**2 - own**2) - np.log(sds)).sum(1)
        gradient, information = local.gradient + phi - own / sds, local.information
        diagonal(information)[...] += sds**-2 - 1
        usable = np.isfinite(value + information.sum((1, 2)) + gradient.sum(1))
        step = np.zeros_like(phi)
        step[usable] = np.linalg.solve(information[usable], gradient[usable, :, None])[..., 0]
        rise = 0.5 * (step * gradient).sum(1)

        overshot = (previous * gradient).sum(1) < 0
        radius = np.where(overshot, 0.6 * np.abs(previous).max(1), radius)
        step *= np.minimum(1, radius / np.abs(step).max(1).clip(1e-12))[:, None]
        done = usable & ((rise < 0.5) | (count == _MAX_STEPS - 1))
        for i in np.flatnonzero(done):
            log_mass = value[i] + min(rise[i], 0.5) - 0.5 * np.linalg.slogdet(information[i])[1]
            ends.append(Summit(int(member[i]), phi[i] + step[i], information[i], float(log_mass)))
        going = usable & ~done
        if not going.any():
            break
        member, phi, previous, radius = (each[going] for each in (member, phi + step, step, radius))
    return ends

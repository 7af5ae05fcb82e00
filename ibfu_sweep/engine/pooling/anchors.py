"""Which hyperpriors a pool should sample, so that their draws serve the members that lack them."""

from typing import NamedTuple

import numpy as np

from ..linalg import Array
from ..solvers.solver import Solver
from .hyperprior_set import HyperpriorSet


class Anchor(NamedTuple):
    """A hyperprior to sample. In the set's phi it is normal, with these means and sds."""

    means: Array
    sds: Array

    @classmethod
    def covering(cls, priors: HyperpriorSet, shares: Array) -> "Anchor":
        """With the moments of a mixture of the members."""
        shares, prior = shares / shares.sum(), priors.model.hyperprior
        # The medians of one key move together. A spread for each would cover far more than that.
        means, keys = shares @ priors.means, [prior.names[i][0] for i in prior.free]
        scatter = shares @ (priors.means - means) ** 2 / list(map(keys.count, keys))
        return cls(means, np.sqrt(shares @ priors.sds**2 + scatter))

    def efficiencies(self, priors: HyperpriorSet) -> Array:
        """What one of its draws would be worth to each member, if there were no data."""
        room = (2 * self.sds**2 - priors.sds**2).clip(1e-9)
        logs = np.log(priors.sds * np.sqrt(room) / self.sds**2)
        return np.exp((logs - (priors.means - self.means) ** 2 / room).sum(1))

    def solver(self, priors: HyperpriorSet) -> Solver:
        return priors.solver.under(priors.model.hyperprior.restated(self.means, self.sds))


def plan(priors: HyperpriorSet, lack: Array, worth: float, least: float, most: int) -> list[Anchor]:
    """Greedily, while each promises to make up `least` of the members' `lack`.

    That is in direct fits, and an anchor's draws are `worth` so many.
    """
    anchors: list[Anchor] = []
    closeness = priors.overlaps**2
    while len(anchors) < most and lack.any():
        member = ((closeness @ lack) * (lack > 0)).argmax()
        # A wide anchor suits many members that lack a little, and a narrow one a few that lack all.
        choices = [Anchor.covering(priors, lack * closeness[member] ** p) for p in (0.5, 1, 4)]
        gains = [np.minimum(worth * each.efficiencies(priors), lack) for each in choices]
        best = int(np.sum(gains, axis=1).argmax())
        if gains[best].sum() < least:
            break
        anchors.append(choices[best])
        lack = lack - gains[best]
    return anchors

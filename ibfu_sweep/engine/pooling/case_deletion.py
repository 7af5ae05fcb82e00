"""The posterior without some observations, by reweighting draws that saw them (Peruggia 1997).

Plain importance sampling fails at that, since kappa fits the deleted values too closely. So each
draw is moved first (Paananen et al. 2021): back through the whole model's transport map to its
standard normals, and from those forward through the map of the model that lacks the values. The
weight is the ratio of the two exact posteriors in those coordinates. For a linear simulator that is
the ratio of their marginal likelihoods, with every field integrated out.
"""

import numpy as np

from ..draws import Sample
from ..laplace.marginal import log_marginal
from ..laplace.newton import LaplaceComponent
from ..linalg import Array, Indices, chunks
from ..mcmc.regions import stiffened, stiffened_like
from ..mcmc.state import Target
from ..model import Model, joined
from ..solvers.solver import Solver

_TRIED = 32  # draws, by whose phi the map is chosen


def can_delete(whole: Model, part: Model) -> bool:
    """Other noise has normals of its own in the map, and knots change with the observations."""
    simple = all(each.likelihood.normal and not each.data.between for each in (whole, part))
    same = whole.hyperprior.names == part.hyperprior.names and whole.slots == part.slots
    return simple and same


class Whole:
    """Draws of the model that has every value. Its solver's bases are exact."""

    def __init__(self, solver: Solver, draws: Sample, rng: np.random.Generator) -> None:
        self.model, self.draws, self.centre = solver.model, draws, np.median(draws.kappa, 0)
        tried = draws.phi[rng.integers(len(draws.phi), size=_TRIED)]
        self.typical = tried.mean(0)
        self.target = stiffened(_tangent(solver, self.typical, self.centre), [tried], rng)
        self.log_marginal = log_marginal(solver, self.target.linearisation, draws.phi)
        self._done = np.zeros(len(draws.phi), dtype=bool)
        self._normals, self._logs = np.zeros(draws.kappa.shape), np.zeros(len(draws.phi))

    def mapped_back(self, which: Indices) -> tuple[Array, Array]:
        """Their normals, and their log weights under the map.

        The normals are coloured as fields, so that they keep their meaning with fewer nodes.
        """
        new = which[~self._done[which]]
        for rows in (new[some] for some in _batches(self.target, len(new))):
            phi, region = self.draws.phi[rows], np.zeros(len(rows), dtype=np.intp)
            prior = (transport := self.target.transport(region, phi)).approximation.prior
            z = transport.inverse(prior.whiten(self.draws.kappa[rows]))
            self._normals[rows] = prior.colour(z)
            self._logs[rows] = self.target.state(region, phi, z, transport).log_weight
        self._done[new] = True
        return self._normals[which], self._logs[which]


class Deletion:
    def __init__(
        self, whole: Whole, solver: Solver, rows: Indices, rng: np.random.Generator
    ) -> None:
        """For a model with the same hyperprior, and only these `rows` of the values."""
        self.whole, old, new = whole, whole.model, solver.model
        points = old.data.of_row[rows[new.data.first_row]]
        pairs = zip(old.of_parameters, new.of_parameters, strict=True)
        self._nodes = [one.basis.place[points[other.basis.nodes]] for one, other in pairs]
        # The rotation V changes with the observations, and may turn a direction's sign.
        turns = [(old.link.loading[k] @ np.linalg.pinv(new.link.loading[k])).T for k in new.slots]
        self._signs = [np.diag(np.copysign(1, each.diagonal())) for each in turns]
        self._centre = self._restricted(whole.centre, turns)
        target = _tangent(solver, whole.typical, self._centre)
        self.target = stiffened_like(target, whole.target, whole.typical, rng)
        # Each draw's, as far as the linearisations can tell. That costs a tenth of moving it.
        own = log_marginal(solver, target.linearisation, whole.draws.phi) - whole.log_marginal
        self.log_ratios = np.nan_to_num(own, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def moved(self, which: Indices) -> tuple[Sample, Array]:
        """Those draws, and what the maps' errors add to their `log_ratios`."""
        phi, (normals, before), found = (
            self.whole.draws.phi[which],
            self.whole.mapped_back(which),
            [],
        )
        for some in _batches(self.target, len(phi)):
            region = np.zeros(len(phi[some]), dtype=np.intp)
            transport = self.target.transport(region, phi[some])
            z = transport.approximation.prior.whiten(self._restricted(normals[some], self._signs))
            state = self.target.state(region, phi[some], z, transport)
            found.append((state.kappa, state.log_weight - before[some]))
        kappa, misfits = map(np.concatenate, zip(*found, strict=True))
        lost = ~np.isfinite(misfits)
        kappa[lost], misfits[lost] = self._centre, -np.inf
        return Sample.of(phi, kappa), misfits

    def _restricted(self, kappa: Array, turns: list[Array]) -> Array:
        terms = zip(turns, self.whole.model.split(kappa), self._nodes, strict=True)
        return joined([turn @ values[..., at] for turn, values, at in terms])


def _tangent(solver: Solver, phi: Array, kappa: Array) -> Target:
    return Target.tangent(solver, LaplaceComponent(phi, np.eye(len(phi)), kappa, 0))


def _batches(target: Target, count: int) -> list[slice]:
    return chunks(count, max(target.solver.entries, 4000), room=1_000_000)

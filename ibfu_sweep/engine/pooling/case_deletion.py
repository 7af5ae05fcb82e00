"""The posterior without some observations, by reweighting draws that saw them (Peruggia 1997).

Plain importance sampling fails at that, since kappa fits the deleted values too closely. So each
draw is moved first (Paananen et al. 2021): back through the whole model's transport map to its
standard normals, and from those forward through the map of the model that lacks the values. The
weight is the ratio of the two exact posteriors in those coordinates. For a linear simulator that is
the ratio of their marginal likelihoods, with every field integrated out.
"""

from typing import NamedTuple

import numpy as np

from ..draws import Sample
from ..laplace.newton import LaplaceComponent
from ..linalg import Array, Indices, chunks
from ..mcmc.regions import stiffened, stiffened_like
from ..mcmc.state import Target
from ..model import Model, joined
from ..solvers.solver import Prior, Solver

_TRIED = 32  # draws, by whose phi the map is chosen


class Moved(NamedTuple):
    draws: Sample  # of the smaller model
    log_ratios: Array  # (n,), by which their weights change
    misfits: Array  # (n,), the part of those that comes of the maps' errors


def can_delete(whole: Model, part: Model) -> bool:
    """Other noise has normals of its own in the map, and knots change with the observations."""
    simple = all(each.likelihood.normal and not each.data.between for each in (whole, part))
    same = whole.hyperprior.names == part.hyperprior.names and whole.slots == part.slots
    return simple and same


class CaseDeletion:
    def __init__(self, solver: Solver, draws: Sample, rng: np.random.Generator) -> None:
        """The solver's bases are exact."""
        self.model, self.phi, self.rng = solver.model, draws.phi, rng
        self.centre = np.median(draws.kappa, 0)
        self.tried = draws.phi[rng.integers(len(draws.phi), size=_TRIED)]
        self.target = stiffened(self._tangent(solver, self.centre), [self.tried], rng)
        self.parts, found = chunks(len(draws.phi), max(solver.entries, 4000), room=1_000_000), []
        for some in map(draws.pick, self.parts):
            region = np.zeros(len(some.phi), dtype=np.intp)
            prior = (transport := self.target.transport(region, some.phi)).approximation.prior
            z = transport.inverse(prior.whiten(some.kappa))
            state = self.target.state(region, some.phi, z, transport)
            # As fields, the normals keep their meaning when some nodes are taken away.
            found.append((prior.colour(z), state.log_marginal, state.log_weight))
        self.normals, self.log_marginal, self.log_weight = map(
            np.concatenate, zip(*found, strict=True)
        )

    def without(self, solver: Solver, rows: Indices) -> Moved:
        """For a model with the same hyperprior, and only these `rows` of the values."""
        model, whole = solver.model, self.model
        points = whole.data.of_row[rows[model.data.first_row]]
        pairs = zip(whole.of_parameters, model.of_parameters, strict=True)
        nodes = [old.basis.place[points[new.basis.nodes]] for old, new in pairs]
        # The rotation V changes with the observations.
        turns = [
            (whole.link.loading[k] @ np.linalg.pinv(model.link.loading[k])).T for k in model.slots
        ]
        signs = [np.diag(np.copysign(1, each.diagonal())) for each in turns]

        def restricted(kappa: Array, by: list[Array]) -> Array:
            terms = zip(by, whole.split(kappa), nodes, strict=True)
            return joined([turn @ values[..., at] for turn, values, at in terms])

        target = self._tangent(solver, restricted(self.centre, turns))
        target, found = stiffened_like(target, self.target, self.tried.mean(0), self.rng), []
        for some in self.parts:
            region = np.zeros(len(phi := self.phi[some]), dtype=np.intp)
            prior: Prior = (transport := target.transport(region, phi)).approximation.prior
            z = prior.whiten(restricted(self.normals[some], signs))
            state = target.state(region, phi, z, transport)
            found.append((state.kappa, state.log_marginal, state.log_weight))
        kappa, log_marginal, log_weight = map(np.concatenate, zip(*found, strict=True))
        ratios = log_marginal - self.log_marginal + (misfits := log_weight - self.log_weight)
        kappa[lost := ~np.isfinite(ratios)] = restricted(self.centre, turns)
        ratios[lost] = misfits[lost] = -np.inf
        return Moved(Sample.of(self.phi, kappa), ratios, misfits)

    def _tangent(self, solver: Solver, kappa: Array) -> Target:
        phi = self.tried.mean(0)
        return Target.tangent(solver, LaplaceComponent(phi, np.eye(len(phi)), kappa, 0))

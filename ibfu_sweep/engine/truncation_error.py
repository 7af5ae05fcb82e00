"""What weight space leaves out of a model.

A basis leaves a variance, which is summed over all the points in units of their noise. Half of
that bounds the expected Kullback-Leibler divergence from the exact posterior (Burt et al. 2019).
"""

import numpy as np
from scipy.spatial import KDTree

from .basis import averaged
from .draws import Sample
from .emulator_error import HeldError
from .laplace.newton import LaplaceComponent
from .linalg import Array, Indices
from .model import Model
from .solvers.solver import Solver
from .solvers.weight_space import WeightSpace

MOVED = 6  # draws, at which the emulator's error is compared
_JUDGED = 400  # points, by which a basis is judged
_SIGNIFICANT = 4  # standard errors, of a pattern in the residuals


def demand(model: Model, number: int, drawn: Sample) -> tuple[Array, float]:
    """A term's lengths in these draws, as a `Basis.mixture`, and all that its basis could leave."""
    field, values, some = model.fields[number], model.hyperprior.values(drawn.phi), _judged(model)
    sds = field.sigmas(values, model.data.points[some])
    if field in model.of_parameters:
        _, slope = model.linearise(model.expand(np.median(drawn.kappa, 0)[None]))
        sds = sds * slope[:, model.slots[number], some]
    ratios = (sds**2 / model.noise_variances(values, some)[:, None]).mean(-1) + 1e-20
    lengths = np.broadcast_to(field.lengths(values), ratios.shape).ravel()
    # In bins, each of which goes by its shortest length.
    _, bins = np.unique(np.floor(4 * np.log(lengths.clip(max=30))), return_inverse=True)
    shortest = [lengths[bins == k].min() for k in range(bins.max() + 1)]
    shares = np.bincount(bins, ratios.ravel()) / ratios.sum()
    return np.array([shortest, shares]), len(model.data) * ratios.sum() / len(ratios)


def left_out(model: Model, drawn: Sample) -> float:
    """By all the bases, on average over the draws."""
    total, some = 0.0, _judged(model)
    for number, field in enumerate(model.fields):
        if field.basis.matrix is not None:
            (mixture, whole), weights = demand(model, number, drawn), field.basis.rows(some)
            nodes, places = map(field.term.coordinates, (field.points, model.data.points[some]))
            among, cross = (averaged(field.family, mixture, x, nodes) for x in (nodes, places))
            total += whole * np.mean(1 + np.vecdot(weights @ among - 2 * cross, weights))
    return total


def error_moves(solver: Solver, drawn: Sample) -> float:
    """The sd of the change in the log likelihood, if the emulator's error followed a few draws."""
    if (model := solver.model).exact:
        return 0.0
    changes = []
    for i in range(0, len(drawn.phi), len(drawn.phi) // MOVED or 1):
        own = drawn.pick(np.array([i]))
        at = model.hyperprior.values(own.phi), model.theta(own.kappa)
        followed = WeightSpace(HeldError.at(model, own)).misfit(*at)
        changes.append(followed.log_likelihood - solver.misfit(*at).log_likelihood)
    return float(np.nan_to_num(changes).std(ddof=1))


def leaves_a_pattern(solver: Solver, mode: LaplaceComponent) -> bool:
    """Whether neighbours' residuals agree, so that a shorter field might fit them."""
    model, values = solver.model, solver.model.hyperprior.values(mode.phi[None])
    if not (fields := [each for each in model.fields if each.basis.matrix is not None]):
        return False
    misfit, place = solver.misfit(values, model.theta(mode.kappa[None])), fields[-1].basis.place
    pulls = misfit.residual.solve(model.likelihood.observed - misfit.eta)
    sums = np.bincount(place, (pulls * model.noise_variances(values) ** 0.5)[0])
    left = sums / np.sqrt(np.bincount(place))
    places = fields[-1].term.coordinates(model.data.points[np.unique(place, return_index=True)[1]])
    nearest = KDTree(places).query(places, 2)[1][:, 1]
    return bool(left @ left[nearest] > _SIGNIFICANT * np.sqrt(2 * len(left)) * np.mean(left**2))


def _judged(model: Model) -> Indices:
    return np.linspace(0, len(model.data) - 1, _JUDGED).astype(int)

"""Which solver is the smaller, and for weight space, how many weights the posterior needs.

Bases are fitted to the modes, and checked again on the draws.
"""

import logging

import numpy as np

from .basis import Basis
from .draws import Sample
from .emulator_error import HeldError
from .fields import Field
from .laplace.marginal import log_marginal
from .laplace.modes import find_modes, optimise_from
from .laplace.newton import LaplaceComponent, stacked
from .linalg import Array, Indices, times
from .model import Model
from .solvers.data_space import DataSpace
from .solvers.solver import Solver
from .solvers.weight_space import WeightSpace
from .truncation_error import MOVED, demand, error_moves, leaves_a_pattern, left_out

FEW_POINTS = 150  # up to which data space is used without a thought
MOST_POINTS = 2500  # beyond which it is never used
_MOST_WEIGHTS = 2400  # of all the terms together
_FOLLOWED = 600  # points, up to which it is worth using data space for an emulator's error
AIMED, ALLOWED = 0.3, 1.5  # of what is left out
_HELD_SD = 0.3  # of the log likelihood, by which holding the emulator's error may change it
_FIRST = 0.3, 80  # the length that is resolved to begin with, and a field's nodes
_DRAWS = 48  # by which a basis is judged
Modes = list[LaplaceComponent]
_log = logging.getLogger(__name__)


def choose(model: Model, rng: np.random.Generator) -> tuple[Solver, Modes | None]:
    """With the modes that were found on the way."""
    if len(model.data) <= FEW_POINTS or not model.likelihood.independent:
        return DataSpace(model), None
    with np.errstate(all="ignore"):
        explored = _explored(model, rng)
        return refined(model, *explored, None, rng) if explored else (DataSpace(model), None)


def refined(
    exact: Model, solver: Solver, modes: Modes, drawn: Sample | None, rng: np.random.Generator
) -> tuple[Solver, Modes | None]:
    """With bases that suit the `modes` of `solver`, and any states that were `drawn` with it."""
    for _ in range(6):
        typical = around(modes, solver, rng)
        if drawn is not None:
            typical, drawn = Sample.joined([typical, _spaced(drawn)]), None
        bases = [_fitted(exact, solver.model, k, typical) for k in range(len(exact.fields))]
        if _too_large(exact, bases):
            return DataSpace(exact), None
        solver, modes = _moved(exact, solver, bases, modes)
        typical = around(modes, solver, rng)
        if left_out(solver.model, typical) < 2 * AIMED or _at_limit(solver.model):
            break
    if len(exact.data) <= _FOLLOWED and error_moves(solver, typical) > _HELD_SD:
        return DataSpace(exact), None
    return solver, modes


def shortfall(solver: Solver, drawn: Sample) -> tuple[str | None, bool]:
    """In what way these draws are only approximate, and whether `refined` could mend that."""
    if not isinstance(solver, WeightSpace):
        return None, False
    model, drawn = solver.model, _spaced(drawn)
    if (lost := left_out(model, drawn)) > ALLOWED:
        share = np.sqrt(lost / len(model.data))
        text = f"its fields are too rough for {solver.size} weights, "
        text += f"which miss {share:.1%} of the noise sd"
        return text, not _at_limit(model)
    if error_moves(solver, drawn) > _HELD_SD or solver.held.left > ALLOWED:
        return "the emulator's error was held as it is at the posterior's mode", False
    return None, False


def restored(exact: Model, nodes: list[Indices], mixtures: list[Array | None]) -> Model:
    """With the bases that an earlier call chose."""
    bases = [
        field.basis.ordered(at) if mixture is None else _truncated(exact, field, mixture, at)
        for field, at, mixture in zip(exact.fields, nodes, mixtures, strict=True)
    ]
    return exact.with_bases(bases)


def _explored(model: Model, rng: np.random.Generator) -> tuple[Solver, Modes] | None:
    """The search for modes, on ever finer bases while the residuals hold a pattern."""
    length, most = _FIRST
    while True:
        bases, mixture = [], np.array([[length], [1]])
        for field in model.fields:
            # Each of a few fields gets the nodes with which it could explain as much as delta.
            few = min(1, 2 / len(model.link.loading))
            count = most * (few if field in model.of_parameters else model.data.outputs)
            bases.append(_basis(model, field, mixture, 1e-5, int(count)))
        if _too_large(model, bases):
            return None
        small, phi = model.with_bases(bases), np.zeros((1, model.hyperprior.size))
        centre = Sample.of(phi, small.constant(model.link.start())[None])
        modes = find_modes(solver := WeightSpace(HeldError.at(small, centre)), rng)
        if _at_limit(small) or length < 0.002 or not leaves_a_pattern(solver, modes[0]):
            return solver, modes
        length, most = length / 2, int(2.5 * most)


def around(modes: Modes, solver: Solver, rng: np.random.Generator, most: int = _DRAWS) -> Sample:
    """From the Laplace approximations, widened, less the draws that the data refuse."""
    shares = np.exp(0.7 * np.array([each.log_mass - modes[0].log_mass for each in modes]))
    chosen = [modes[k] for k in rng.choice(len(modes), 2 * most, p=shares / shares.sum())]
    centres, kappa = stacked(chosen)
    steps = 1.3 * rng.standard_normal(centres.shape)
    phi = centres + times(np.linalg.cholesky([each.covariance for each in chosen]), steps)
    linear = solver.tangent(modes[0].kappa[None], roughly=True)
    gains = log_marginal(solver, linear, phi) + 0.5 * ((steps / 1.3) ** 2).sum(1)
    kept = np.flatnonzero(gains + rng.exponential(size=len(phi)) >= np.quantile(gains, 0.7))
    for i in kept[:: len(kept) // MOVED or 1]:  # enough to show how far the parameters move
        near = solver.approximate(linear, solver.model.hyperprior.values(phi[[i]]))
        xi = near.mean + near.transform(rng.standard_normal(near.mean.shape))
        kappa[i] = near.prior.colour(xi)[0]
    return Sample.of(phi[kept], kappa[kept])


def _spaced(drawn: Sample) -> Sample:
    rows = np.linspace(0, len(drawn.phi) - 1, 4 * _DRAWS).astype(int)
    return Sample.of(drawn.phi[rows], drawn.kappa[rows])


def _fitted(exact: Model, model: Model, number: int, drawn: Sample) -> Basis:
    mixture, whole = demand(model, number, drawn)
    # The mean of what is left is about a third of the greatest.
    variance = 3 * AIMED / len(exact.fields) / whole
    return _basis(exact, exact.fields[number], mixture, variance, _MOST_WEIGHTS)


def _most(model: Model, field: Field) -> int:
    """Nodes. The parameters' fields share half of the weights, and the output's the other half."""
    sharing = len(model.link.loading) if field in model.of_parameters else len(model.of_output)
    return _MOST_WEIGHTS // 2 // sharing


def _basis(exact: Model, field: Field, mixture: Array, variance: float, most: int) -> Basis:
    """The exact one, unless that is much larger."""
    coordinates, most = field.term.coordinates(exact.data.points), min(most, _most(exact, field))
    nodes = field.basis.pivots(field.family, coordinates, mixture, variance, most)
    worthwhile = field.term.lengths and len(nodes) < 0.8 * len(field.basis)
    return _truncated(exact, field, mixture if worthwhile else None, nodes)


def _truncated(exact: Model, field: Field, mixture: Array | None, nodes: Indices) -> Basis:
    if mixture is None:
        return field.basis
    coordinates = field.term.coordinates(exact.data.points)
    return field.basis.truncated(field.family, coordinates, mixture, nodes)


def _too_large(exact: Model, bases: list[Basis]) -> bool:
    weights = sum(len(basis) * term.count for basis, term in zip(bases, exact.terms, strict=True))
    return len(exact.data) <= min(weights, MOST_POINTS)


def _at_limit(model: Model) -> bool:
    truncated = [each for each in model.fields if each.basis.matrix is not None]
    return any(each.shape[1] >= _most(model, each) for each in truncated)


def _moved(exact: Model, old: Solver, bases: list[Basis], modes: Modes) -> tuple[Solver, Modes]:
    """The solver with these bases, and its modes."""
    model, (phi, kappa) = exact.with_bases(bases), stacked(modes)
    fields = old.model.expand(kappa)
    pairs = zip(model.of_parameters, model.slots, strict=True)
    kappa = np.hstack([fields[:, slot, f.basis.nodes].reshape(len(phi), -1) for f, slot in pairs])
    solver = WeightSpace(HeldError.at(model, Sample.of(phi[:1], kappa[:1])))
    _log.debug(f"warming up, with {solver.size} weights")
    return solver, optimise_from(solver, phi, kappa, [])

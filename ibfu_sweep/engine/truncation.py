"""Which solver is the smaller, and for weight space, how many weights the posterior needs.

What a basis leaves out is measured as a variance, summed over all the points in units of their
noise. Half of that bounds the expected Kullback-Leibler divergence from the exact posterior (Burt
et al. 2019), and in practice the divergence is far less. Bases are fitted to the modes, and checked
again on the draws.
"""

import logging

import numpy as np
from scipy.spatial import KDTree

from .basis import Basis
from .draws import Sample
from .emulator_error import HeldError
from .fields import Field
from .kernels import exponents, radial
from .laplace.marginal import log_marginal
from .laplace.modes import find_modes, optimise_from
from .laplace.newton import LaplaceComponent
from .linalg import Array, Indices, times
from .model import Model
from .solvers.data_space import DataSpace
from .solvers.solver import Solver
from .solvers.weight_space import WeightSpace

FEW_POINTS = 150  # up to which data space is used without a thought
MOST_POINTS = 2500  # beyond which it is never used
_MOST_WEIGHTS = 2400  # of all the terms together
_FOLLOWED = 600  # points, up to which it is worth using data space for an emulator's error
_AIMED, _ALLOWED = 0.3, 1.5  # of what is left out
_HELD_SD = 0.3  # of the log likelihood, by which holding the emulator's error may change it
_FIRST = 0.3, 80  # the length that is resolved to begin with, and a field's nodes
_JUDGED, _DRAWS = 400, 48  # points and draws, by which a basis is judged
_MOVED = 6  # draws, at which the emulator's error is compared
_SIGNIFICANT = 4  # standard errors, of a pattern in the residuals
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
        typical = _around(modes, solver, rng)
        if drawn is not None:
            typical, drawn = Sample.joined([typical, _spaced(drawn)]), None
        bases = [_fitted(exact, solver.model, k, typical) for k in range(len(exact.fields))]
        if _too_large(exact, bases):
            return DataSpace(exact), None
        solver, modes = _moved(exact, solver, bases, modes)
        typical = _around(modes, solver, rng)
        if _left_out(solver.model, typical) < 2 * _AIMED or _at_limit(solver.model):
            break
    if len(exact.data) <= _FOLLOWED and _error_moves(solver, typical) > _HELD_SD:
        return DataSpace(exact), None
    return solver, modes


def shortfall(solver: Solver, drawn: Sample) -> tuple[str | None, bool]:
    """In what way these draws are only approximate, and whether `refined` could mend that."""
    if not isinstance(solver, WeightSpace):
        return None, False
    model, drawn = solver.model, _spaced(drawn)
    if (lost := _left_out(model, drawn)) > _ALLOWED:
        share = np.sqrt(lost / len(model.data))
        text = f"its fields are too rough for {solver.size} weights, "
        text += f"which miss {share:.1%} of the noise sd"
        return text, not _at_limit(model)
    if _error_moves(solver, drawn) > _HELD_SD or solver.held.left > _ALLOWED:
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
            share = (
                min(1, 2 / len(model.link.loading))
                if field in model.of_parameters
                else model.data.outputs
            )
            bases.append(
                _basis(model, field, mixture, 1e-5, int(min(most * share, _most(model, field))))
            )
        if _too_large(model, bases):
            return None
        small = model.with_bases(bases)
        centre = Sample.of(
            np.zeros((1, model.hyperprior.size)), small.constant(model.link.start())[None]
        )
        modes = find_modes(solver := WeightSpace(HeldError.at(small, centre)), rng)
        if _at_limit(small) or length < 0.002 or not _patterned(solver, modes[0]):
            return solver, modes
        length, most = length / 2, int(2.5 * most)


def _patterned(solver: Solver, mode: LaplaceComponent) -> bool:
    """Whether neighbours' residuals agree, so that a shorter field might fit them."""
    model = solver.model
    values, fields = (
        model.hyperprior.values(mode.phi[None]),
        [f for f in model.fields if f.basis.matrix is not None],
    )
    if not fields:
        return False
    misfit = solver.misfit(values, model.theta(mode.kappa[None]))
    left = (
        misfit.residual.solve(model.likelihood.observed - misfit.eta)
        * model.likelihood.noise(values) ** 0.5
    )[0]
    _, place = np.unique(
        places := fields[-1].term.coordinates(model.data.points), axis=0, return_inverse=True
    )
    left = np.bincount(place.ravel(), left) / np.sqrt(np.bincount(place.ravel()))
    nearest = KDTree(places := np.unique(places, axis=0)).query(places, 2)[1][:, 1]
    return bool(left @ left[nearest] > _SIGNIFICANT * np.sqrt(2 * len(left)) * np.mean(left**2))


def _around(modes: Modes, solver: Solver, rng: np.random.Generator) -> Sample:
    """From the Laplace approximations, widened, less the draws that the data refuse."""
    shares = np.exp(0.7 * np.array([each.log_mass - modes[0].log_mass for each in modes]))
    chosen = [modes[k] for k in rng.choice(len(modes), 2 * _DRAWS, p=shares / shares.sum())]
    centres, kappa = (np.array([getattr(each, key) for each in chosen]) for key in ("phi", "kappa"))
    steps = 1.3 * rng.standard_normal(centres.shape)
    steps[0] = 0
    phi = centres + times(np.linalg.cholesky([each.covariance for each in chosen]), steps)
    linear = solver.tangent(modes[0].kappa[None], roughly=True)
    gains = log_marginal(solver, linear, phi) + 0.5 * ((steps / 1.3) ** 2).sum(1)
    kept = np.flatnonzero(gains + rng.exponential(size=len(phi)) >= np.quantile(gains, 0.7))
    for i in kept[:: len(kept) // _MOVED or 1]:  # enough to show how far the parameters move
        near = solver.approximate(linear, solver.model.hyperprior.values(phi[[i]]))
        xi = near.mean + near.transform(rng.standard_normal(near.mean.shape))
        kappa[i] = near.prior.colour(xi)[0]
    return Sample.of(phi[kept], kappa[kept])


def _spaced(drawn: Sample) -> Sample:
    rows = np.linspace(0, len(drawn.phi) - 1, 4 * _DRAWS).astype(int)
    return Sample.of(drawn.phi[rows], drawn.kappa[rows])


def _effects(model: Model, number: int, drawn: Sample) -> tuple[Array, Array]:
    """Of a term's fields in each draw: the length, and the variance over the noise, summed."""
    field, values = model.fields[number], model.hyperprior.values(drawn.phi)
    slope = np.ones((1, len(model.data)))
    if field in model.of_parameters:
        slope = model.linearise(model.expand(np.median(drawn.kappa, 0)[None]))[1][
            0, model.slots[number]
        ]
    some = np.linspace(0, len(model.data) - 1, _JUDGED).astype(int)
    noise = model.noise_variances(values, some)
    ratios = (field.sigmas(values, model.data.points[some]) * slope[:, some]) ** 2 / noise[:, None]
    effects = len(model.data) * ratios.mean(-1) / len(noise)
    return np.broadcast_to(field.lengths(values), effects.shape).ravel(), effects.ravel()


def _mixture(lengths: Array, effects: Array) -> Array:
    """In bins of the length, each of which goes by its shortest."""
    _, bins = np.unique(np.floor(4 * np.log(lengths.clip(max=30))), return_inverse=True)
    shortest = [lengths[bins == k].min() for k in range(bins.max() + 1)]
    return np.array([shortest, np.bincount(bins, effects) / effects.sum()])


def _fitted(exact: Model, model: Model, number: int, drawn: Sample) -> Basis:
    lengths, effects = _effects(model, number, drawn)
    effects, most = effects + 1e-12, _most(exact, exact.fields[number])
    # The mean of what is left is about a third of the greatest.
    variance = 3 * _AIMED / len(exact.fields) / effects.sum()
    return _basis(exact, exact.fields[number], _mixture(lengths, effects), variance, most)


def _most(exact: Model, field: Field) -> int:
    """Nodes. The parameters' fields share half of the weights, and the output's the other half."""
    return (
        _MOST_WEIGHTS
        // 2
        // (len(exact.link.loading) if field in exact.of_parameters else len(exact.of_output))
    )


def _basis(exact: Model, field: Field, mixture: Array, variance: float, most: int) -> Basis:
    """The exact one, unless that is much larger."""
    coordinates = field.term.coordinates(exact.data.points)
    nodes = field.basis.pivots(field.family, coordinates, mixture, variance, most)
    worthwhile = field.term.lengths and len(nodes) < 0.8 * len(field.basis)
    return _truncated(exact, field, mixture if worthwhile else None, nodes)


def _truncated(exact: Model, field: Field, mixture: Array | None, nodes: Indices) -> Basis:
    if mixture is None:
        return field.basis
    return field.basis.truncated(
        field.family, field.term.coordinates(exact.data.points), mixture, nodes
    )


def _too_large(exact: Model, bases: list[Basis]) -> bool:
    weights = sum(len(basis) * term.count for basis, term in zip(bases, exact.terms, strict=True))
    return len(exact.data) <= min(weights, MOST_POINTS)


def _at_limit(model: Model) -> bool:
    return any(
        each.shape[1] >= _most(model, each)
        for each in model.fields
        if each.basis.matrix is not None
    )


def _moved(exact: Model, old: Solver, bases: list[Basis], modes: Modes) -> tuple[Solver, Modes]:
    """The solver with these bases, and its modes."""
    model, phi = exact.with_bases(bases), np.array([each.phi for each in modes])
    fields = old.model.expand(np.array([each.kappa for each in modes]))
    pairs = zip(model.of_parameters, model.slots, strict=True)
    kappa = np.hstack([fields[:, slot, f.basis.nodes].reshape(len(phi), -1) for f, slot in pairs])
    solver = WeightSpace(HeldError.at(model, Sample.of(phi[:1], kappa[:1])))
    _log.debug(f"warming up, with {solver.size} weights")
    return solver, optimise_from(solver, phi, kappa, [])


def _left_out(model: Model, drawn: Sample) -> float:
    """By all the bases, on average over the draws."""
    total, some = 0.0, np.linspace(0, len(model.data) - 1, _JUDGED).astype(int)
    for number, field in enumerate(model.fields):
        if field.basis.matrix is not None:
            lengths, effects = _effects(model, number, drawn)
            nodes, weights = field.term.coordinates(field.points), field.basis.rows(some)
            among, cross = (
                exponents(x, nodes)
                for x in (nodes, field.term.coordinates(model.data.points[some]))
            )
            for length, share in _mixture(lengths, effects + 1e-12).T:
                both = (
                    weights @ radial(field.family, among / length**2)[0]
                    - 2 * radial(field.family, cross / length**2)[0]
                )
                total += share * effects.sum() * np.mean(1 + np.vecdot(both, weights))
    return total


def _error_moves(solver: Solver, drawn: Sample) -> float:
    """The sd of the change in the log likelihood, if the emulator's error followed a few draws."""
    if solver.model.exact:
        return 0.0
    model, changes = solver.model, []
    for i in range(0, len(drawn.phi), len(drawn.phi) // _MOVED or 1):
        own = drawn.pick(np.array([i]))
        values, theta = model.hyperprior.values(own.phi), model.theta(own.kappa)
        pair = WeightSpace(HeldError.at(model, own)), solver
        changes.append(
            np.subtract(*(each.misfit(values, theta).log_likelihood[0] for each in pair))
        )
    return float(np.nan_to_num(changes).std(ddof=1))

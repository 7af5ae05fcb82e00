"""Where dense curves need their knots: gaps are halved until a spline follows the posterior.

What it leaves out is measured as a basis's is: a variance, summed in units of the noise.
"""

import logging
from dataclasses import replace

import numpy as np

from .curves import Curves
from .draws import Sample
from .laplace.modes import find_modes, optimise_from
from .laplace.newton import stacked
from .likelihoods.along_curves import AlongCurves
from .linalg import Array, cholesky, chunks, diagonal, precision
from .model import Model, joined
from .solvers.data_space import DataSpace
from .solvers.solver import Solver
from .truncation import AIMED, ALLOWED, Modes, around

_MOST_KNOTS = 500
_DRAWS = 8  # by which the knots are judged
_log = logging.getLogger(__name__)


def place(
    solver: Solver, modes: Modes | None, drawn: Sample | None, rng: np.random.Generator
) -> tuple[Solver, Modes]:
    """With knots that suit its modes, and any states that were `drawn` with it."""
    modes, curves = modes or find_modes(solver, rng), _curves(solver.model)
    curves = curves if drawn is None else _finer(curves, _left_out(solver, drawn))
    for _ in range(12):
        solver, modes = _moved(solver, modes, curves)
        left = _left_out(solver, around(modes, solver, rng, _DRAWS), modes[0].kappa)
        _log.debug(f"warming up, with {len(solver.model.data)} knots")
        if left.sum() < 2 * AIMED or len(curves.data) >= _MOST_KNOTS:
            break
        curves = _finer(curves, left)
    solver, modes = _moved(solver, modes, curves)
    return solver, find_modes(solver, rng, modes)


def shortfall(solver: Solver, drawn: Sample) -> tuple[str | None, bool]:
    """In what way these draws are only approximate, and whether `place` could mend that."""
    if (left := _left_out(solver, drawn).sum()) <= ALLOWED:
        return None, False
    count = len(solver.model.data)
    text = f"its curves are too rough for splines with {count} knots, which miss "
    return text + f"{np.sqrt(left / count):.0%} of the error at a knot", count < _MOST_KNOTS


def _curves(model: Model) -> Curves:
    assert isinstance(model.likelihood, AlongCurves)
    return model.likelihood.curves


def _finer(curves: Curves, left: Array) -> Curves:
    """Halving a gap leaves next to nothing of its error, so the worst are enough."""
    order = left.argsort()[::-1]
    count = int((left[order][::-1].cumsum() > AIMED).sum())
    count = min(count, len(left) // 3 + 1, max(_MOST_KNOTS - len(curves.data), 0))
    gaps = curves.gaps()
    return curves.halved([gaps[k] for k in order[:count]])


def _moved(old: Solver, modes: Modes, curves: Curves) -> tuple[Solver, Modes]:
    """The solver with these knots and the best mode's defect, and its modes."""
    likelihood = old.model.likelihood
    assert isinstance(likelihood, AlongCurves)
    model, (phi, kappa) = old.model.with_likelihood(likelihood.on(curves)), stacked(modes[:3])
    values = model.hyperprior.values(phi)
    fields = zip(old.model.of_parameters, old.model.split(kappa), model.of_parameters, strict=True)
    kappa = joined(
        [was.extend(values, known[None], new.points)[0][0] for was, known, new in fields]
    )
    curves = replace(curves, defect=_defect(model, kappa[0]))
    solver = DataSpace(model.with_likelihood(likelihood.on(curves)))
    return solver, optimise_from(solver, phi, kappa, [])


def _defect(model: Model, kappa: Array) -> Array:
    if not (between := model.data.between):
        return np.zeros(len(model.data.of_row))
    theta, every, bounds = model.theta(kappa[None]), between.every, model.link.bounds
    spread = model.data.spread(theta[0].T).T[None, every.first_row]
    exact = model.simulator.at(every.points).mean(
        spread if bounds is None else spread.clip(*bounds)
    )
    defect = (exact[:, every.of_row] - model.data.spread(model.response.mean(theta)))[0]
    return np.where(np.isfinite(defect), defect, 0)


def _left_out(solver: Solver, drawn: Sample, centre: Array | None = None) -> Array:
    """In each gap, where it is likely to be most. The defect may be that of a new `centre`."""
    model, curves, rng = solver.model, _curves(solver.model), np.random.default_rng(0)
    if not (between := model.data.between):
        return np.zeros(0)
    drawn = drawn.sample().pick(np.linspace(0, len(drawn.phi) - 1, _DRAWS).astype(int))
    defect, gaps = between.defect if centre is None else _defect(model, centre), curves.gaps()
    rows = np.array([own[_worst(defect[own])] for _, _, own in gaps])
    points, squares = between.every.points[between.every.of_row[rows]], []
    normals = rng.standard_normal((_DRAWS, len(model.link.loading), 1))
    for some in chunks(len(rows), 1, room=len(model.data)):
        less = between.matrix[rows[some]].toarray()
        given = solver.conditionals(drawn, points[some], normals, less)
        squares.append(np.nan_to_num((given.y_mean - defect[rows[some]]) ** 2 + given.y_sd**2))
    noise = model.likelihood.noise(model.hyperprior.values(drawn.phi))
    ends = np.array([curves.points[c][k : k + 2] for c, k, _ in gaps])
    weights = diagonal(precision(cholesky(noise)))[:, ends].mean(-1)
    # The mean square in a gap is about half of the greatest.
    return np.nan_to_num(0.5 * (np.concatenate(squares, -1).mean(1) * weights).mean(0))


def _worst(defect: Array) -> int:
    """Where it is greatest, as at a kink, or else in the middle."""
    return int(((np.abs(defect) + 1e-9) * np.bartlett(len(defect) + 2)[1:-1] ** 0.5).argmax())

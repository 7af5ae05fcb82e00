"""The posterior's modes, where the terms and the noise trade roles: by multistart optimisation.

Newton steps in phi alternate with damped Gauss-Newton steps in kappa (Nocedal and Wright 2006).
"""

import copy
import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..emulators.simulator import Response
from ..hyperprior import Hyperprior, Names
from ..linalg import Array, Indices, Mask, chunks
from ..model import Model
from ..solvers.solver import Linearisation, Solver
from .marginal import Expansion, expand
from .newton import LaplaceComponent, maximise, stacked

_RANDOM_STARTS = 6
_NEGLIGIBLE = 14  # in log mass below the best mode
_SHORT = 0.15  # a length with which a field can explain most things
_log = logging.getLogger(__name__)


def find_modes(
    solver: Solver, rng: np.random.Generator, known: list[LaplaceComponent] | None = None
) -> list[LaplaceComponent]:
    """The distinct modes that matter, the heaviest first."""
    return optimise_from(solver, *_starts(solver.model, rng), known or [])


def optimise_from(
    solver: Solver, phi: Array, kappa: Array, known: list[LaplaceComponent]
) -> list[LaplaceComponent]:
    """The `known` modes, with any new ones that these starts lead to."""
    found, bounds = _optimise(solver, phi, kappa), solver.model.link.bounds
    if (
        found
        and bounds is not None
        and np.isin(solver.model.theta(stacked(found)[1]), bounds).any()
    ):
        # A parameter that overshoots a bound has no slope to lead it back. So go on without them.
        relaxed = copy.copy(solver)
        relaxed.model = model = copy.copy(solver.model)
        model.link, model.response = copy.copy(model.link), _Continued(model.response, bounds)
        model.link.bounds = None
        if free := _distinct(_optimise(relaxed, *stacked(_distinct(found)))):
            found += _optimise(solver, *stacked(free))
    if not known + found:
        raise ValueError(
            "the likelihood is not finite at any starting point: check the units of the "
            "observations, the hyperpriors and the noise"
        )
    return _distinct(known + found)


def finest_start(model: Model, mode: LaplaceComponent) -> list[LaplaceComponent]:
    """In which the last term takes the mode's noise, with a length that points just resolve."""
    field, prior = model.fields[-1], model.hyperprior
    places = np.unique(field.term.coordinates(model.data.points), axis=0)
    gap = np.median(KDTree(places).query(places[:1000], 2)[0][:, 1])
    if not field.term.lengths or gap > _SHORT / 2 or field.basis.matrix is not None:
        return []
    logs = prior.logs(mode.phi[None])[0]
    logs[prior.places(field.term.lengths)] = np.log(1.2 * gap)
    logs[prior.places(_variances(prior))] -= 3
    return [replace(mode, phi=prior.standardised(logs))]


def _variances(prior: Hyperprior) -> Names:
    return tuple(name for name in prior.names if name[0] == "noise_variance")


def _distinct(ends: list[LaplaceComponent]) -> list[LaplaceComponent]:
    """Those that matter, the heaviest first."""
    modes: list[LaplaceComponent] = []
    for end in sorted(ends, key=lambda mode: -mode.log_mass):
        matters = not modes or end.log_mass > modes[0].log_mass - _NEGLIGIBLE
        if matters and not any(_same(end, mode) for mode in modes):
            modes.append(end)
    return modes


@dataclass(frozen=True)
class _Continued:
    """A `Response` that goes on past the bounds, along its tangent there."""

    inner: Response
    bounds: Array

    def mean(self, theta: Array) -> Array:
        return self.linearise(theta, rough=True)[0]

    def linearise(self, theta: Array, rough: bool = False) -> tuple[Array, Array]:
        eta, jacobian = self.inner.linearise(held := theta.clip(*self.bounds), rough)
        return eta + np.vecdot(jacobian, theta - held), jacobian

    def moments(self, theta: Array) -> tuple[Array, Array | None]:
        return self.mean(theta), self.inner.moments(theta.clip(*self.bounds))[1]


def batches(solver: Solver, count: int) -> list[slice]:
    return chunks(count, solver.entries, room=4_000_000)


def _same(one: LaplaceComponent, other: LaplaceComponent) -> bool:
    close = np.sqrt(np.mean((one.kappa - other.kappa) ** 2)) < 0.05
    return bool(close and other.distance(one.phi) < 1)


def _starts(model: Model, rng: np.random.Generator) -> tuple[Array, Array]:
    """The prior's centre, a start for each field that could explain the whole misfit, and draws."""
    prior, origin = model.hyperprior, model.link.start()
    squares, outputs = (model.likelihood.observed - model.anchored) ** 2, model.data.of_output
    misfit = np.sqrt(np.mean(squares)) + 1e-6
    each = np.array([np.sqrt(squares[own].mean()) + 1e-6 if own.any() else 0.1 for own in outputs])
    slopes = np.sqrt(np.mean((model.jacobian @ model.link.loading.T) ** 2, axis=0))
    needed = (misfit / (slopes + 1e-12)).clip(max=10)  # by each of the parameters' fields
    explanations = [(f.term.lengths, f.term.sigmas, each) for f in model.of_output]
    for field, slot in zip(model.of_parameters, model.slots, strict=True):
        for i, name in enumerate(field.term.sigmas):
            explanations.append((field.term.lengths[i : i + 1], (name,), needed[slot][[i]]))

    variances = _variances(prior)
    loud, quiet = prior.centre.copy(), prior.centre.copy()
    loud[prior.places(variances)] = 2 * np.log(each[[j for _, j in variances]])
    quiet[prior.places(variances)] = loud[prior.places(variances)] - 2 * np.log(10)
    rows = [quiet, loud]
    for lengths, sigmas, sizes in explanations:
        # By a short field, or by one of the usual length if that is much longer.
        usual = np.exp(prior.centre[prior.places(lengths)]).max(initial=0)
        for length in [_SHORT, usual] if usual > 0.5 else [_SHORT]:
            rows.append(quiet.copy())
            rows[-1][prior.places(lengths)] = np.log(length)
            rows[-1][prior.places(sigmas)] = np.log(sizes)
    phi = np.unique(prior.standardised(np.array(rows)), axis=0) if prior.size else np.zeros((1, 0))
    scattered = prior.standardised(quiet) + 2 * rng.standard_normal((_RANDOM_STARTS, prior.size))

    # The scattered starts also shift kappa, in opposite pairs, to reach other solutions of a
    # nonlinear simulator.
    usual_values = prior.values(np.zeros((1, prior.size)))
    reach = np.concatenate([f.sigmas(usual_values)[0, :, 0] for f in model.of_parameters]).clip(0.3)
    shifts = reach * rng.standard_normal((_RANDOM_STARTS // 2, len(reach)))
    shifts = np.concatenate([np.zeros((len(phi), len(reach))), shifts, -shifts])
    kappa = model.constant(origin + shifts)
    kappa[~np.isfinite(model.response.mean(model.theta(kappa))).all(1)] = model.constant(origin)
    return np.concatenate([phi, scattered]), kappa


def _optimise(solver: Solver, phi: Array, kappa: Array) -> list[LaplaceComponent]:
    """A start may stop only where its linearisation is accurate."""
    model, kappa, goals = solver.model, kappa.copy(), kappa.copy()
    if len(parts := batches(solver, len(phi))) > 1:
        return [mode for some in parts for mode in _optimise(solver, phi[some], kappa[some])]
    unfinished = np.zeros(len(phi), dtype=bool)

    def relinearise(rows: Indices, phi: Array, iteration: int) -> tuple[Expansion, Mask]:
        _log.debug(f"warming up, step {iteration + 1} of the search for modes")
        tangent = solver.tangent(kappa[rows], roughly=True)
        local, share = expand(solver, tangent, phi), 0.95 ** max(0, iteration - 10)
        goals[rows] = local.kappa
        kappa[rows], error = follow_kappa(model, tangent, kappa[rows], local.kappa, share)
        unfinished[rows] = iteration > 20
        return local._replace(kappa=kappa[rows]), error < 1e-4

    modes = []
    for row, mode, _ in maximise(relinearise, phi, model.hyperprior.free_spread, 0.015, 60):
        if unfinished[row]:  # its linearisation may promise a fit that eta does not give
            values, fields = model.hyperprior.values(mode.phi[None]), model.expand(goals[[row]])
            linear = solver.tangent(mode.kappa[None], True)
            true = solver.misfit(values, model.link(fields))
            left = model.likelihood.centre(values) - np.r_[true.eta, linear.eta(fields)]
            loss = 0.5 * np.subtract(*true.residual.gram(left[None])[0].diagonal())
            mode = replace(mode, log_mass=mode.log_mass - np.nan_to_num(loss, nan=1e9).clip(0))
        modes.append(mode)
    return modes


def follow_kappa(
    model: Model, linear: Linearisation, kappa: Array, goal: Array, share: float
) -> tuple[Array, Array]:
    """Move kappa towards its goal as far as the linearisation holds.

    Also returns the linearisation's root-mean-square error at the goal.
    """
    moved, waiting = kappa.copy(), np.ones(len(kappa), dtype=bool)
    errors, before = [], linear.eta(model.expand(kappa))
    for _ in range(8):
        fields = model.expand(trial := kappa + share * (goal - kappa))
        predicted = linear.eta(fields)
        error = np.sqrt(np.mean((model.response.mean(model.link(fields)) - predicted) ** 2, 1))
        change = np.sqrt(np.mean((predicted - before) ** 2, 1))
        holds = waiting & (error < 0.5 * change + 1e-3)
        moved[holds] = trial[holds]
        waiting &= ~holds
        errors.append(error)
        share /= 2
        if not waiting.any():
            break
    return moved, errors[0]

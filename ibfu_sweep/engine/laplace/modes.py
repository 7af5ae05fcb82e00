"""The posterior's modes, where the terms and the noise trade roles: by multistart optimisation.

Newton steps in phi alternate with damped Gauss-Newton steps in kappa (Nocedal and Wright 2006).
"""

import logging

import numpy as np

from ..linalg import Array, Indices, Mask, chunks
from ..model import Model
from ..solvers.solver import Linearisation, Solver
from .marginal import Expansion, expand
from .newton import LaplaceComponent, maximise

_RANDOM_STARTS = 6
_NEGLIGIBLE = 14  # in log mass below the best mode
_SHORT = 0.15  # a length with which a field can explain most things
_log = logging.getLogger(__name__)


def find_modes(solver: Solver, rng: np.random.Generator) -> list[LaplaceComponent]:
    """The distinct modes that matter, the heaviest first."""
    return optimise_from(solver, *_starts(solver.model, rng), known=[])


def optimise_from(
    solver: Solver, phi: Array, kappa: Array, known: list[LaplaceComponent]
) -> list[LaplaceComponent]:
    """The `known` modes, with any new ones that these starts lead to."""
    found = (_optimise(solver, phi[some], kappa[some].copy()) for some in batches(solver, len(phi)))
    if not (ends := known + [mode for part in found for mode in part]):
        raise ValueError(
            "the likelihood is not finite at any starting point: check the units of the "
            "observations, the hyperpriors and the noise"
        )
    modes: list[LaplaceComponent] = []
    floor = max(end.log_mass for end in ends) - _NEGLIGIBLE
    for end in sorted(ends, key=lambda mode: -mode.log_mass):
        if end.log_mass > floor and not any(_same(end, mode) for mode in modes):
            modes.append(end)
    return modes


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

    variances = tuple(name for name in prior.names if name[0] == "noise_variance")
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
    """`kappa` is overwritten. A start may stop only where its linearisation is accurate."""

    def relinearise(rows: Indices, phi: Array, iteration: int) -> tuple[Expansion, Mask]:
        _log.debug(f"warming up, step {iteration + 1} of the search for modes")
        tangent = solver.tangent(kappa[rows], roughly=True)
        local, share = expand(solver, tangent, phi), 0.95 ** max(0, iteration - 10)
        kappa[rows], error = follow_kappa(solver.model, tangent, kappa[rows], local.kappa, share)
        return local._replace(kappa=kappa[rows]), error < 1e-4

    spread = solver.model.hyperprior.free_spread
    return [mode for _, mode, _ in maximise(relinearise, phi, spread, 0.015, most_steps=60)]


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

"""The posterior's modes, where kappa, delta and the noise trade roles: by multistart optimisation.

Newton steps in phi alternate with damped Gauss-Newton steps in kappa (Nocedal and Wright 2006).
"""

import logging

import numpy as np

from ..linalg import Array, Indices, Mask, chunks
from ..model import Model
from .linearisation import Expansion, Linearisation, expand
from .newton import LaplaceComponent, maximise

_RANDOM_STARTS = 6
_NEGLIGIBLE = 14  # in log mass below the best mode
_log = logging.getLogger(__name__)


def find_modes(model: Model, rng: np.random.Generator) -> list[LaplaceComponent]:
    """The distinct modes that matter, the heaviest first."""
    return optimise_from(model, *_starts(model, rng), known=[])


def optimise_from(
    model: Model, phi: Array, kappa: Array, known: list[LaplaceComponent]
) -> list[LaplaceComponent]:
    """The `known` modes, with any new ones that these starts lead to."""
    found = (_optimise(model, phi[some], kappa[some].copy()) for some in batches(model, len(phi)))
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


def batches(model: Model, count: int) -> list[slice]:
    """Of starts, each of which holds a matrix for every field."""
    return chunks(count, len(model.data) ** 2 * (model.parameters + 1), room=2_000_000)


def _same(one: LaplaceComponent, other: LaplaceComponent) -> bool:
    close = np.sqrt(np.mean((one.kappa - other.kappa) ** 2)) < 0.05
    return bool(close and other.distance(one.phi) < 1)


def _starts(model: Model, rng: np.random.Generator) -> tuple[Array, Array]:
    """The prior's centre, a start for each term that could explain the whole misfit, and draws."""
    prior, d = model.hyperprior, model.parameters
    squares, outputs = (model.data.mean - model.anchored) ** 2, model.data.of_output
    misfit = np.sqrt(np.mean(squares)) + 1e-6
    each = np.array([np.sqrt(squares[own].mean()) + 1e-6 if own.any() else 0.1 for own in outputs])
    slopes = np.sqrt(np.mean((model.jacobian @ model.basis.rotation) ** 2, axis=0))
    for_kappa = (misfit / (slopes[: model.varying] + 1e-12)).clip(max=10)
    needed = [*for_kappa[:, None], *[each] * model.has_delta]  # each field's sigmas

    quiet = np.append(prior.centre[: -len(each)], 2 * np.log(each / 10))
    rows = [quiet, np.append(quiet[: -len(each)], 2 * np.log(each))]
    for field, sigmas in enumerate(needed):
        # By a short field, or by one of the usual length if that is much longer.
        usual = np.exp(prior.centre[field])
        for length in [0.15, usual] if usual > 0.5 else [0.15]:
            rows.append(quiet.copy())
            rows[-1][field] = np.log(length)
            rows[-1][prior.fields + field + np.arange(len(sigmas))] = np.log(sigmas)
    phi = prior.standardised(np.array(rows))
    scattered = phi[:1] + 2 * rng.standard_normal((_RANDOM_STARTS, prior.size))

    # The scattered starts also shift kappa, in opposite pairs, to reach other solutions of a
    # nonlinear simulator.
    reach = model.parameter_model.sigmas(np.exp(prior.centre[None, prior.fields :])).clip(0.3)
    shifts = reach * rng.standard_normal((_RANDOM_STARTS // 2, d))
    shifts = np.concatenate([np.zeros((len(phi), d)), shifts, -shifts])
    kappa = np.repeat(shifts[..., None], len(model.data), axis=2)
    kappa[~np.isfinite(model.linearise(kappa)[0]).all(1)] = 0
    return np.concatenate([phi, scattered]), kappa


def _optimise(model: Model, phi: Array, kappa: Array) -> list[LaplaceComponent]:
    """`kappa` is overwritten. A start may stop only where its linearisation is accurate."""

    def relinearise(rows: Indices, phi: Array, iteration: int) -> tuple[Expansion, Mask]:
        _log.debug(f"warming up, step {iteration + 1} of the search for modes")
        tangent = Linearisation.tangent(model, kappa[rows])
        local, share = expand(model, tangent, phi), 0.95 ** max(0, iteration - 10)
        kappa[rows], error = follow_kappa(model, tangent, kappa[rows], local.kappa, share)
        return local._replace(kappa=kappa[rows]), error < 1e-4

    ends = maximise(relinearise, phi, model.hyperprior.free_spread, tolerance=0.015, most_steps=60)
    return [mode for _, mode, _ in ends]


def follow_kappa(
    model: Model, linearisation: Linearisation, kappa: Array, goal: Array, share: float
) -> tuple[Array, Array]:
    """Move kappa towards its goal as far as the linearisation holds.

    Also returns the linearisation's root-mean-square error at the goal.
    """
    moved, waiting = kappa.copy(), np.ones(len(kappa), dtype=bool)
    errors = []
    for _ in range(8):
        trial = kappa + share * (goal - kappa)
        predicted = linearisation.eta(trial)
        error = np.sqrt(np.mean((model.response.mean(model.theta(trial)) - predicted) ** 2, 1))
        change = np.sqrt(np.mean((predicted - linearisation.eta(kappa)) ** 2, 1))
        holds = waiting & (error < 0.5 * change + 1e-3)
        moved[holds] = trial[holds]
        waiting &= ~holds
        errors.append(error)
        share /= 2
        if not waiting.any():
            break
    return moved, errors[0]

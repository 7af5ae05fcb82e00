"""Finding the posterior's modes, where kappa, delta and the noise trade roles."""

from dataclasses import dataclass

import numpy as np

from ..linalg import Array
from ..model import Model
from .linearisation import Surrogates, expand

_RANDOM_STARTS = 6
_MAX_STEPS = 60
_NEGLIGIBLE = 14  # in log mass below the best mode
_ENTRIES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Mode:
    phi: Array  # (p,)
    covariance: Array  # (p, p), of the Laplace approximation
    kappa: Array  # (d, m)
    log_mass: float
    xi: Array | None = None  # kappa whitened, if no linearisation leads back to it
    summit: bool = True  # false for a stretch of ridge


def find_modes(model: Model, rng: np.random.Generator) -> list[Mode]:
    """Climb from many starts, and return the distinct summits that matter, the heaviest first."""
    return climb_from(model, *_starts(model, rng), known=[])


def climb_from(model: Model, phi: Array, kappa: Array, known: list[Mode]) -> list[Mode]:
    """The `known` modes, with any new ones that these starts lead to."""
    step = max(1, _ENTRIES_AT_ONCE // (len(model.sites) ** 2 * (model.parameters + 1)))
    ends = known + [
        mode
        for i in range(0, len(phi), step)
        for mode in _climb(model, phi[i : i + step], kappa[i : i + step])
    ]
    if not ends:
        raise ValueError(
            "the likelihood is not finite at any starting point: check the units of the "
            "observations, the hyperpriors and the noise"
        )
    ends.sort(key=lambda mode: -mode.log_mass)
    modes: list[Mode] = []
    for end in ends:
        if end.log_mass > ends[0].log_mass - _NEGLIGIBLE and not any(
            _same(end, mode) for mode in modes
        ):
            modes.append(end)
    return modes


def _same(one: Mode, other: Mode) -> bool:
    gap = one.phi - other.phi
    close = np.sqrt(np.mean((one.kappa - other.kappa) ** 2)) < 0.05
    return bool(close and gap @ np.linalg.solve(other.covariance, gap) < 1)


def _starts(model: Model, rng: np.random.Generator) -> tuple[Array, Array]:
    """The prior's centre, a start for each term that could explain the whole misfit, and draws."""
    prior, d = model.hyperprior, model.parameters
    misfit = np.sqrt(np.mean((model.sites.mean - model.anchored) ** 2)) + 1e-6
    slopes = np.sqrt(np.mean((model.jacobian @ model.basis.rotation) ** 2, axis=0))
    needed = [] if model.constant else list((misfit / (slopes + 1e-12)).clip(max=10))
    needed += [misfit] * model.has_delta

    quiet = prior.centre.copy()
    quiet[-1] = 2 * np.log(misfit / 10)
    rows = [quiet, np.append(quiet[:-1], 2 * np.log(misfit))]
    for field, sigma in enumerate(needed):
        # By a short field, or by one of the usual length if that is much longer.
        usual = np.exp(prior.centre[field])
        for length in [0.15, usual] if usual > 0.5 else [0.15]:
            rows.append(quiet.copy())
            rows[-1][[field, prior.fields + field]] = np.log([length, sigma])
    phi = prior.standardised(np.array(rows))
    scattered = phi[:1] + 2 * rng.standard_normal((_RANDOM_STARTS, prior.size))

    # The scattered starts also shift kappa, in opposite pairs, to reach other solutions of a
    # nonlinear simulator.
    reach = 1.0 if model.constant else np.exp(prior.centre[prior.fields :][:d]).clip(0.3)
    shifts = reach * rng.standard_normal((_RANDOM_STARTS // 2, d))
    shifts = np.concatenate([np.zeros((len(phi), d)), shifts, -shifts])
    kappa = np.repeat(shifts[..., None], len(model.sites), axis=2)
    kappa[~np.isfinite(model.linearise(kappa)[0]).all(1)] = 0
    return np.concatenate([phi, scattered]), kappa


def _climb(model: Model, phi: Array, kappa: Array) -> list[Mode]:
    """Alternate Newton steps in phi with Gauss-Newton steps in kappa."""
    spread = model.hyperprior.spread[model.hyperprior.free]
    radius = np.ones(len(phi))  # the longest step in any log hyperparameter
    previous = np.zeros_like(phi)
    ends = []
    for count in range(_MAX_STEPS):
        surrogates = Surrogates.tangent(model, kappa)
        local = expand(model, surrogates, phi)
        usable = np.isfinite(local.value + local.information.sum((1, 2)) + local.gradient.sum(1))
        covariance = np.zeros_like(local.information)
        covariance[usable] = np.linalg.pinv(local.information[usable], hermitian=True)
        step = np.einsum("bij,bj->bi", covariance, local.gradient)
        moved, error = follow_kappa(
            model, surrogates, kappa, local.kappa, 0.95 ** max(0, count - 10)
        )

        settled = ((step * local.gradient).sum(1) < 0.03) | (radius < 0.01)
        done = usable & ((settled & (error < 1e-4)) | (count == _MAX_STEPS - 1))
        for i in np.flatnonzero(done):
            log_mass = local.value[i] + 0.5 * np.linalg.slogdet(covariance[i])[1]
            ends.append(Mode(phi[i], covariance[i], moved[i], float(log_mass)))

        overshot = (previous * local.gradient).sum(1) < 0
        taken = np.abs(previous * spread).max(1, initial=0)
        radius = np.where(overshot, 0.5 * taken, np.minimum(1.5 * radius, 1))
        longest = np.abs(step * spread).max(1, initial=1e-300)
        step *= np.minimum(1, radius / longest)[:, None]
        going = usable & ~done
        if not going.any():
            break
        phi, kappa, previous, radius = (phi + step)[going], moved[going], step[going], radius[going]
    return [end for end in ends if np.isfinite(end.log_mass)]


def follow_kappa(
    model: Model, surrogates: Surrogates, kappa: Array, goal: Array, share: float
) -> tuple[Array, Array]:
    """Move kappa towards its goal as far as the linearisation holds.

    Also returns the linearisation's root-mean-square error at the goal.
    """
    moved, waiting = kappa.copy(), np.ones(len(kappa), dtype=bool)
    errors = []
    for _ in range(8):
        trial = kappa + share * (goal - kappa)
        predicted = surrogates.eta(trial)
        error = np.sqrt(np.mean((model.response.mean(model.theta(trial)) - predicted) ** 2, 1))
        change = np.sqrt(np.mean((predicted - surrogates.eta(kappa)) ** 2, 1))
        holds = waiting & (error < 0.5 * change + 1e-3)
        moved[holds] = trial[holds]
        waiting &= ~holds
        errors.append(error)
        share /= 2
        if not waiting.any():
            break
    return moved, errors[0]

"""The ridges that lead away from a mode, by profiling each hyperparameter (Bates and Watts 1988).

Once another term can stand in for a field, the data no longer mind that field's length or sigma.
The posterior then has a long low shoulder, which holds real mass but has no maximum for an
optimiser to find, and which a proposal fitted at the mode would almost never reach.
"""

import numpy as np

from ..linalg import Array, Indices
from ..solvers.solver import Solver
from .marginal import expand
from .modes import batches, follow_kappa
from .newton import LaplaceComponent

_MODES_TO_FOLLOW = 3
_POINTS = 5  # along each profile
_DEPTH = 9  # in log density below the best mode, where a ridge is given up
_SURPRISE = 2  # in log density above what the known components predict


def find_ridges(solver: Solver, modes: list[LaplaceComponent]) -> list[LaplaceComponent]:
    """A Gaussian for each stretch of ridge that the modes do not cover, the heaviest first."""
    known = list(modes)
    ways = np.arange(2 * solver.model.hyperprior.size)  # each entry, up and down
    floor = max(_log_laplace(mode, mode.phi) for mode in modes) - _DEPTH
    for mode in modes[:_MODES_TO_FOLLOW]:
        for some in batches(solver, len(ways)):
            for point in _profile(solver, mode, ways[some] // 2, 1 - 2 * (ways[some] % 2), floor):
                expected = max(_log_laplace(other, point.phi) for other in known)
                if _log_laplace(point, point.phi) > expected + _SURPRISE:
                    known.append(point)
    return sorted(known[len(modes) :], key=lambda point: -point.log_mass)


def _log_laplace(mode: LaplaceComponent, phi: Array) -> float:
    return mode.log_mass - 0.5 * (np.linalg.slogdet(mode.covariance)[1] + mode.distance(phi))


def _profile(
    solver: Solver, mode: LaplaceComponent, axis: Indices, sign: Indices, floor: float
) -> list[LaplaceComponent]:
    """Step one entry of phi outwards, and optimise the others after each step."""
    spread = solver.model.hyperprior.free_spread
    held = np.eye(len(spread))[axis]
    stride = sign * (2.5 * np.sqrt(held @ mode.covariance.diagonal())).clip(max=1.5)
    phi, points = np.tile(mode.phi, (len(held), 1)), []
    kappa = np.tile(mode.kappa, (len(held), 1))
    move = held @ mode.covariance
    move *= (stride / (move * held).sum(1))[:, None]
    for _ in range(_POINTS):
        for _ in range(3):
            phi = phi + move
            linearisation = solver.tangent(kappa, roughly=True)
            local = expand(solver, linearisation, phi)
            kappa, _ = follow_kappa(solver.model, linearisation, kappa, local.kappa, 1.0)
            usable = np.isfinite(local.value + local.information.sum((1, 2)))
            stiff = local.information + 1e6 * held[:, None] * held[..., None]
            move = np.zeros_like(phi)
            move[usable] = np.linalg.solve(stiff[usable], local.gradient[usable, :, None])[..., 0]
            rise = 0.5 * (move * local.gradient).sum(1)
            move /= np.abs(move * spread).max(1, keepdims=True).clip(0.6) / 0.6
            if not (usable & (rise > 0.5) & (local.value + 2 * rise > floor)).any():
                break
        alive = usable & (local.value + rise.clip(max=1) > floor)
        for i in np.flatnonzero(alive):
            # No longer than the gap between points, since each stands for that stretch.
            covariance = np.linalg.inv(local.information[i] + np.diag(held[i]) / stride[i] ** 2)
            log_mass = local.value[i] + 0.5 * np.linalg.slogdet(covariance)[1]
            top = phi[i] + move[i]
            points.append(LaplaceComponent(top, covariance, kappa[i], log_mass, is_mode=False))
        if not alive.any():
            break
        stride = np.sign(stride) * np.abs(1.3 * stride).clip(max=1.5)
        phi, held, stride = (phi + move)[alive], held[alive], stride[alive]
        move, kappa = stride[:, None] * held, kappa[alive]
    return points

"""Following the ridges that lead away from a mode.

Once another term can stand in for a field, the data no longer mind that field's length or sigma.
The posterior then has a long low shoulder, which holds real mass but has no summit for a climb
to find, and which a proposal fitted at the mode would almost never reach.
"""

import numpy as np

from ..linalg import Array, Indices
from ..model import Model
from .linearisation import Surrogates, expand
from .modes import Mode, follow_kappa

_MODES_TO_FOLLOW = 3
_STATIONS = 5
_DEPTH = 9  # in log density below the best mode, where a ridge is given up
_SURPRISE = 2  # in log density above what the known components predict
_ENTRIES_AT_ONCE = 2_000_000


def find_ridges(model: Model, modes: list[Mode]) -> list[Mode]:
    """A Gaussian for each stretch of ridge that the modes do not cover, the heaviest first."""
    known = list(modes)
    size = model.hyperprior.size
    floor = max(_log_laplace(mode, mode.phi) for mode in modes) - _DEPTH
    step = max(1, _ENTRIES_AT_ONCE // (len(model.sites) ** 2 * (model.parameters + 1)))
    for mode in modes[:_MODES_TO_FOLLOW]:
        for first in range(0, 2 * size, step):
            ways = np.arange(first, min(first + step, 2 * size))
            for station in _follow(model, mode, ways // 2, 1 - 2 * (ways % 2), floor):
                expected = max(_log_laplace(other, station.phi) for other in known)
                if _log_laplace(station, station.phi) > expected + _SURPRISE:
                    known.append(station)
    return sorted(known[len(modes) :], key=lambda station: -station.log_mass)


def _log_laplace(mode: Mode, phi: Array) -> float:
    gap = phi - mode.phi
    distance = gap @ np.linalg.solve(mode.covariance, gap)
    return float(mode.log_mass - 0.5 * (np.linalg.slogdet(mode.covariance)[1] + distance))


def _follow(model: Model, mode: Mode, axis: Indices, sign: Indices, floor: float) -> list[Mode]:
    """Step one entry of phi outwards, and let the others settle after each step."""
    spread = model.hyperprior.spread[model.hyperprior.free]
    held = np.eye(len(spread))[axis]
    stride = sign * (2.5 * np.sqrt(held @ mode.covariance.diagonal())).clip(max=1.5)
    phi, stations = np.tile(mode.phi, (len(held), 1)), []
    kappa = np.tile(mode.kappa, (len(held), 1, 1))
    move = held @ mode.covariance
    move *= (stride / (move * held).sum(1))[:, None]
    for _ in range(_STATIONS):
        for _ in range(3):
            phi = phi + move
            surrogates = Surrogates.tangent(model, kappa)
            local = expand(model, surrogates, phi)
            kappa, _ = follow_kappa(model, surrogates, kappa, local.kappa, 1.0)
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
            # No longer than the gap between stations, since each stands for that stretch.
            covariance = np.linalg.inv(local.information[i] + np.diag(held[i]) / stride[i] ** 2)
            log_mass = local.value[i] + 0.5 * np.linalg.slogdet(covariance)[1]
            stations.append(
                Mode(phi[i] + move[i], covariance, kappa[i], float(log_mass), summit=False)
            )
        if not alive.any():
            break
        stride = np.sign(stride) * np.abs(1.3 * stride).clip(max=1.5)
        phi, held, stride = (phi + move)[alive], held[alive], stride[alive]
        move, kappa = stride[:, None] * held, kappa[alive]
    return stations

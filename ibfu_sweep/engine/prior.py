"""The model before any data."""

from typing import NamedTuple

import numpy as np

from .basis import Basis
from .linalg import Array, Mask, cholesky, chunks, square_root, times
from .model import Model
from .solvers.solver import Prior

_POINTS = 100  # at which a prior is judged, where there are more
_DRAWS = 4000
_MOST_TRIES = 200  # times the draws that are wanted, to find some that meet the constraints


class PriorDraws(NamedTuple):
    phi: Array  # (n, p)
    theta: Array  # (n, m, d), of the population
    delta: Array  # (n, m)
    y: Array  # (n, m), without noise


def draw_prior(model: Model, count: int, rng: np.random.Generator) -> PriorDraws:
    """At the model's points. The emulator's error is left out where they are many."""
    phi, kappa = _allowed(model, count, rng)
    parts, m = [], len(model.data)
    for some in chunks(count, sum(each.size**2 for each in model.fields) + 10 * m, room=1_000_000):
        values, theta = model.hyperprior.values(phi[some]), model.theta(kappa[some])
        delta = np.zeros((len(theta), m))
        for field in model.of_output:
            normals = rng.standard_normal((len(theta), *field.shape))
            raw = field.sigmas(values) * times(cholesky(field.correlations(values)), normals)
            delta += model.project(field.basis.expand(raw)[:, 0])
        eta, error = (
            model.moments(theta) if m <= 3 * _POINTS else (model.response.mean(theta), None)
        )
        if error is not None:
            eta = eta + times(square_root(np.nan_to_num(error)), rng.standard_normal(eta.shape))
        parts.append((model.theta(model.population(kappa[some])), delta, eta + delta))
    return PriorDraws(phi, *map(np.concatenate, zip(*parts, strict=True)))


def theta_moments(model: Model, rng: np.random.Generator) -> tuple[Array, Array]:
    """The mean and variance of each parameter. Only a constraint could make them vary in x."""
    small = _coarse(model, _POINTS if model.specification.margins else 1)
    _, kappa = _allowed(small, _DRAWS if model.specification.margins else 10 * _DRAWS, rng)
    theta = small.theta(small.population(kappa), slice(0, 1))
    return theta.mean((0, 1)), theta.var((0, 1))


def delta_variance(model: Model) -> Array:
    """At each point, after the projection, by quadrature over the lengths."""
    prior, total = model.hyperprior, np.zeros(len(model.data))
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    for field in model.of_output:
        lengths, sigmas = (
            np.isin(prior.free, prior.places(each))
            for each in (field.term.lengths, field.term.sigmas)
        )
        # A log-normal's mean square is its square at one spread above its median.
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            values = prior.values((node * lengths + prior.free_spread * sigmas)[None])
            root = field.sigmas(values)[0, 0, :, None] * cholesky(field.correlations(values))[0, 0]
            for some in chunks(len(root), len(total), room=5_000_000):
                total += weight * (model.project(field.basis.expand(root.T[some])) ** 2).sum(0)
    return total


def allowed_share(model: Model, known: dict | None = None) -> tuple[float, int]:
    """Of the prior, where the constraints hold, and how many draws that rests on.

    Calls for other hyperpriors of one model may share what is `known`.
    """
    names = [name for each in model.of_parameters for name in each.term.priors]
    key, known = tuple(map(model.hyperprior.entries.get, names)), {} if known is None else known
    if key not in known:
        small, rng, kept = _coarse(model, _POINTS), np.random.default_rng(0), list[Mask]()
        while np.sum(kept) < _DRAWS / 4 and len(kept) < _MOST_TRIES:
            kept.append(_drawn(small, _DRAWS // 8, rng)[2])
        known[key] = np.mean(kept), np.size(kept)
    return known[key]


def _coarse(model: Model, count: int) -> Model:
    """Good for the parameters at its first `count` points, and for nothing else."""
    return model.with_bases(
        [Basis.exact(t.coordinates(model.data.points[:count])) for t in model.terms]
    )


def _drawn(model: Model, count: int, rng: np.random.Generator) -> tuple[Array, Array, Mask]:
    phi, parts = model.hyperprior.draw(count, rng), []
    for some in chunks(count, model.size**2 + len(model.fields[0].basis.place), room=2_000_000):
        prior = Prior.given(model, model.hyperprior.values(phi[some]))
        kappa = prior.colour(rng.standard_normal(prior.sigma.shape))
        parts.append((kappa, model.allows(model.theta(kappa))))
    kappas, allowed = zip(*parts, strict=True)
    return phi, np.concatenate(kappas), np.concatenate(allowed)


def _allowed(model: Model, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """phi and kappa, by rejection. Where the constraints are too seldom met, draws repeat."""
    found: list[tuple[Array, Array]] = []
    while sum(len(phi) for phi, _ in found) < count and len(found) < _MOST_TRIES:
        phi, kappa, allowed = _drawn(model, count, rng)
        found.append((phi[allowed], kappa[allowed]))
    phi, kappa = map(np.concatenate, zip(*found, strict=True))
    if not len(phi):
        raise ValueError("no draw from the prior meets the constraints")
    return phi[(rows := np.arange(count) % len(phi))], kappa[rows]

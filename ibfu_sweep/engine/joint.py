"""Joint draws at new points, where `Posterior.predict` gives only each point's distribution.

Beyond two blocks of rows, each further block is drawn given the data and the first block, whose
rows are spread over them all (Vecchia 1988). Each row's own distribution stays exact.
"""

from typing import NamedTuple

import numpy as np

from .draws import Sample
from .kernels import coarse_to_fine
from .linalg import Array, Indices, chunks
from .solvers.solver import Solver

_BLOCK = 120  # values
_TRIED = 100  # draws, by which the loss of dependence is judged


class JointDraws(NamedTuple):
    theta: Array  # (n, r, d), of the population
    y: Array  # (n, r, outputs), without noise
    # The share of the variance that the first block leaves open in another. Between any two of the
    # later blocks, that part is drawn independently. It is 0 if the draws are exact.
    unshared: float


def joint_draws(
    solver: Solver, sample: Sample, rows: Array, rng: np.random.Generator
) -> JointDraws:
    """`rows` is (r, outputs + 1, columns): each output's point, and then the population's."""
    count, (r, each, _) = len(sample.phi), rows.shape
    size = max(_BLOCK // (each - 1), 1)
    order = coarse_to_fine(rows[:, -1], size)
    first, blocks = order[:size], np.split(order[size:], range(size, r - size, size))
    theta, y = np.empty((count, r, solver.model.parameters)), np.empty((count, r, each - 1))
    shape = count, len(solver.model.link.loading) + 2, len(first), each
    shared = rng.standard_normal(shape)

    def drawn(block: Indices, some: slice) -> tuple[Array, Array]:
        normals = rng.standard_normal((*shared[some].shape[:2], len(block), each))
        normals = np.concatenate([shared[some], normals], 2)
        return _exactly(solver, sample.pick(some), rows[np.r_[first, block]], normals)

    for block in blocks:
        at = np.r_[first, block]
        theta[:, at], y[:, at] = drawn(block, slice(None))
    if len(blocks) < 2:
        return JointDraws(theta, y, 0.0)
    some = slice(0, count, count // _TRIED + 1)
    pairs = zip((theta, y), drawn(block := blocks[0], some), strict=True)
    shares = [
        ((again[:, size:] - old[some, block]) ** 2).mean(0) / (2 * old[:, block].var(0) + 1e-18)
        for old, again in pairs
    ]
    return JointDraws(theta, y, float(np.nan_to_num(np.hstack(shares)).mean(0).max()))


def _exactly(solver: Solver, sample: Sample, rows: Array, normals: Array) -> tuple[Array, Array]:
    """Every factor is triangular, so a row's draw depends on no row or normal that follows it."""
    model, (r, each, columns), found = solver.model, rows.shape, []
    draw_signal = solver.signal_at(rows[:, :-1].reshape(-1, columns))
    size = max(field.shape[1] for field in model.fields) + r * each
    for some in chunks(len(normals), len(model.link.loading) * size**2, room=2_000_000):
        own, z = sample.pick(some), normals[some]
        values, flat = model.hyperprior.values(own.phi), z.reshape(*z.shape[:2], -1)
        terms = zip(model.of_parameters, model.split(own.kappa), model.slots, strict=True)
        with np.errstate(all="ignore"):
            points = rows.reshape(-1, columns)
            fields = [f.draw(values, known, points, flat[:, slot]) for f, known, slot in terms]
            theta = model.link(np.concatenate(fields, 1)).reshape(len(z), r, each, -1)
            of_signal = theta[:, :, :-1].reshape(len(z), r * (each - 1), -1)
            y = draw_signal(own, of_signal, z[:, -2:, :, :-1].reshape(len(z), 2, -1))
        found.append((theta[:, :, -1], y.reshape(len(z), r, -1)))
    return np.concatenate([k for k, _ in found]), np.concatenate([k for _, k in found])

"""Which way each parameter goes along each input, in a run's own draws.

A trend is the parameter's mean over the other inputs, as they were observed.
"""

import numpy as np
import pandas as pd

from ..engine.draws import extended_theta
from ..engine.linalg import Array, chunks
from ..engine.posterior import Posterior
from ..study.problem import Problem

UNCERTAIN, DIFFERS, HELD = "uncertain", "differs", "held constant"
_STEPS, _OTHERS = 11, 12  # values of the input, and rows of the other inputs
_SURE = 0.9  # of a direction as a whole
_SURE_OF_TURN = 0.975  # of each side of one, which is higher since it was chosen among many
_SLIGHT = 0.15  # of the whole change: a turn that goes back by less is not worth a word
_COLUMNS = ["field", "input", "direction", "direction_probability", "change", "change_sd"]


def trends(
    problem: Problem, posterior: Posterior, pairs: pd.DataFrame, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For those `pairs` of a field and an input: their directions, and the points that show them.

    The points are a trend's ends and turns, or a category's levels from the highest down.
    """
    inputs, rows, points = problem.inputs, [], []
    along = _trends(problem, posterior, list(pairs["input"].unique()), rng) if len(pairs) else {}
    for field, name in zip(pairs["field"], pairs["input"], strict=True):
        at, every = along[name]
        draws = every[..., problem.parameters.names.index(field)]
        mean = draws.mean(0)
        if np.ptp(draws, axis=1).max() <= 1e-9 * np.abs(mean).max():
            rows.append((field, name, HELD, np.nan, 0.0, 0.0))
            continue
        direction, probability, kept = _levels(draws) if name in inputs.levels else shape(draws)
        ends = sorted([kept[mean[kept].argmin()], kept[mean[kept].argmax()]])
        change = draws[:, ends[1]] - draws[:, ends[0]]
        size = abs(change.mean()) if name in inputs.levels else change.mean()
        direction = direction if probability >= _SURE else UNCERTAIN
        rows.append((field, name, direction, probability, size, change.std()))
        for j in kept:
            place = inputs.shown(inputs.names.index(name), at[j])
            points.append((field, name, place, mean[j], draws[:, j].std()))
    return (
        pd.DataFrame(rows, columns=_COLUMNS),
        pd.DataFrame(points, columns=["field", "input", "at", "mean", "sd"]),
    )


def shape(draws: Array) -> tuple[str, float, list[int]]:
    """Of (n, steps) draws: its words, the share that go so, and where it starts, turns and ends."""
    mean, kept = draws.mean(0), list(range(draws.shape[1]))
    while True:
        signs = np.sign(np.diff(mean[kept]))
        kept = [j for j, turns in zip(kept, [1, *np.diff(signs), 1], strict=True) if turns]
        steps = np.diff(mean[kept])
        agree = np.diff(draws[:, kept]) * steps > 0
        weak = (agree.mean(0) < _SURE_OF_TURN) | (np.abs(steps) < _SLIGHT * np.ptp(mean))
        if len(steps) == 1 or not weak.any():
            words = " then ".join("rises" if step > 0 else "falls" for step in steps)
            return words, float(agree.all(1).mean()), kept
        least = int(np.where(weak, np.abs(steps), np.inf).argmin())
        kept = [kept[0], *(j for j in kept[1:-1] if j not in kept[least : least + 2]), kept[-1]]


def _levels(draws: Array) -> tuple[str, float, list[int]]:
    order = np.argsort(-draws.mean(0)).tolist()
    return DIFFERS, float(np.mean(draws[:, order[0]] > draws[:, order[-1]])), order


def _trends(
    problem: Problem, posterior: Posterior, names: list[str], rng: np.random.Generator
) -> dict[str, tuple[Array, Array]]:
    """For each input: its values, and (n, values, d) draws there, in the user's units."""
    inputs, model, sample = problem.inputs, posterior.model, posterior.draws.sample()
    observed, grids, blocks = problem.observations.x, [], []
    others = inputs.decode(model.data.inputs[: _OTHERS if len(inputs.names) > 1 else 1])
    for name in names:
        at = np.unique(observed[:, (i := inputs.names.index(name))])
        if len(at) > _STEPS and name not in inputs.levels:
            at = (np.geomspace if name in inputs.logged else np.linspace)(at[0], at[-1], _STEPS)
        grids.append(at)
        blocks.append(np.tile(others, (len(at), 1)))
        blocks[-1][:, i] = at.repeat(len(others))
    points = problem.points(x := np.vstack(blocks), np.zeros(len(x), dtype=np.intp))
    normals = rng.standard_normal((len(sample.phi), len(model.link.loading), 1))
    entries = sum(each.size * (each.shape[1] + len(x)) for each in model.of_parameters)
    parts = [
        extended_theta(model, sample.pick(some), points, normals[some])
        for some in chunks(len(normals), entries, room=2_000_000)
    ]
    theta = problem.parameters.unscale(np.concatenate(parts))
    means = theta.reshape(2 * len(normals), -1, len(others), model.parameters).mean(2)
    each = np.split(means, np.cumsum([len(at) for at in grids])[:-1], axis=1)
    return dict(zip(names, zip(grids, each, strict=True), strict=True))

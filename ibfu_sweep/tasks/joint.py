"""Joint draws of the parameters and the prediction, in the user's units."""

import numpy as np

from ..engine.joint import JointDraws, joint_draws
from ..engine.linalg import Array, Indices, chunks
from ..engine.posterior import Posterior
from ..study.problem import Problem

_AVERAGED = 500  # of the observations


def scaled_draws(
    problem: Problem,
    posterior: Posterior,
    x: Array,
    specimen: Indices | None,
    rng: np.random.Generator,
) -> JointDraws:
    """y is of each row's `specimen`, or else of the population."""
    outputs, zeros = range(len(problem.outputs)), np.zeros(len(x), np.intp)
    points = [problem.points(x, zeros + j, specimen) for j in outputs]
    points.append(problem.labelled(problem.inputs.encode(x), zeros))
    return joint_draws(posterior.solver, posterior.draws.sample(), np.stack(points, 1), rng)


def unscaled(problem: Problem, x: Array, found: JointDraws) -> JointDraws:
    """An output is NaN beyond its simulated curves."""
    y = problem.transform(np.arange(len(problem.outputs))).unscale(found.y)
    y[:, ~covered(problem, x)] = np.nan
    return found._replace(theta=problem.parameters.unscale(found.theta), y=y)


def covered(problem: Problem, x: Array) -> np.ndarray:
    """(rows, outputs)."""
    return problem.covers(*problem.for_each_output(x)).reshape(-1, len(x)).T


def simulated(problem: Problem, posterior: Posterior, x: Array, theta: Array) -> Array:
    """eta, (n, values), at (n, rows, d) scaled parameters."""
    points = problem.points(*problem.for_each_output(x))
    theta, simulator = np.tile(theta, (1, len(problem.outputs), 1)), posterior.model.simulator
    blocks = chunks(len(points), 1, room=200)
    with np.errstate(all="ignore"):
        return np.hstack([simulator.at(points[some]).mean(theta[:, some]) for some in blocks])


def averaged_parameters(problem: Problem, posterior: Posterior) -> Array:
    """(n, d) draws of the population's parameters, each averaged over the observations."""
    model, sample, places = posterior.model, posterior.draws, problem.observations.places()
    if len(places) > _AVERAGED:
        places = np.random.default_rng(0).choice(places, _AVERAGED, replace=False)
    points, counts = np.unique(model.data.of_row[places], return_counts=True)
    pair = (model.theta(model.population(k), points) for k in (sample.kappa, sample.antithetic))
    return np.vstack([np.average(problem.parameters.unscale(each), 1, counts) for each in pair])

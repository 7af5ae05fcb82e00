"""One fold of cross-validation: a fit without some observations, and its prediction of them."""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..engine.likelihoods.along_curves import AlongCurves
from ..engine.linalg import Array, Indices
from ..engine.posterior import Posterior
from ..scoring.folds import split
from ..scoring.predictive import score, score_error
from ..store.journal import Record
from ..study.problem import Problem
from ..study.settings import Settings
from .context import Context

_DRAWS = 500
_MOST_SCORED = 200  # values of a fold, where errors run together
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class FoldTask:
    settings: Settings
    fold: int

    def run(self, context: Context) -> list[Record]:
        settings, started = self.settings, time.process_time()
        assert settings.cv
        rows = split(context.seen(settings), settings.cv, settings.noise_along)[self.fold]
        found, converged = refitted(context, settings, rows)
        run_id, seconds = settings.run_id(context.problem), time.process_time() - started
        return [fold_record(run_id, self.fold, found.of(0), converged, seconds)]


def refitted(context: Context, settings: Settings, rows: Indices) -> tuple["HeldOut", bool]:
    """Those values as a fit to the others predicts them, and whether that converged."""
    problem = context.seen(settings)
    posterior, chains = context.fit(training := problem.without(rows), settings)
    rng = settings.random_stream(training, purpose=1)
    return held_out(problem, rows, posterior.thinned(_DRAWS), rng), chains.converged


def fold_record(
    run_id: str, fold: int, columns: Columns, converged: bool, cpu: float, reweighted: bool = False
) -> Record:
    count = len(columns["site"])
    first = {"run_id": [run_id] * count, "fold": [fold] * count}
    own = {"reweighted": reweighted, "converged": converged, "cpu_seconds": cpu}
    last = {name: [value] * count for name, value in own.items()}
    return Record.of(None, {"folds": pa.table({**first, **columns, **last})})


class HeldOut(NamedTuple):
    """k observations, predicted under each of j hyperpriors by n draws."""

    rows: Indices
    labels: Columns
    scores: Columns  # each (j, k)
    means: Array  # (n, k), of the signal given each draw
    errors: Array  # (j,), the Monte Carlo error of the summed log density

    def of(self, member: int) -> Columns:
        own = {name: values[member] for name, values in self.scores.items()}
        return self.labels | own | {"mc_error": np.full(len(self.rows), self.errors[member])}


def held_out(
    problem: Problem,
    rows: Indices,
    posterior: Posterior,
    rng: np.random.Generator,
    chain: Indices | None = None,
) -> HeldOut:
    """Those observations' predictions and scores. With no `chain`, the draws are independent."""
    if isinstance(likelihood := posterior.model.likelihood, AlongCurves):
        rows = _spaced(problem, rows, likelihood.curves.axis)
    observed = problem.observations.pick(rows)
    means, sds, noise = _mixture(problem, rows, posterior, rng)
    labels = {
        "site": observed.site,
        "output": problem.names(observed.output),
        **problem.inputs.columns(observed.x),
        "observed": observed.y,
    }
    if observed.specimen is not None:
        labels["specimen"] = np.array(problem.specimens)[observed.specimen]
    if problem.observations.censored is not None:
        labels["censored"] = problem.observations.censored[rows]
    nu = likelihood.nu
    # As in a fit, parameters at which the simulator is undefined have no mass.
    if not len(defined := np.flatnonzero(np.isfinite((means + sds).sum(1)))):
        raise ValueError("the simulator is undefined at a held-out input for every draw")
    weights, parts = posterior.weighting.weights[:, defined // 2], []
    weights /= weights.sum(1, keepdims=True)
    for j in np.unique(observed.output):
        own = np.ix_(defined, at := np.flatnonzero(observed.output == j))
        signal, log = (means[own], sds[own]), problem.outputs[j].log
        parts.append(score(observed.pick(at), signal, noise[own], nu, log, weights))
    columns, logs = zip(*parts, strict=True)
    scores = {name: np.hstack([part[name] for part in columns]) for name in columns[0]}
    errors = score_error(
        np.hstack(logs), weights, defined // 2 if chain is None else chain[defined // 2]
    )
    return HeldOut(rows, labels, scores, np.nan_to_num(means[::2]), errors)


def _spaced(problem: Problem, rows: Indices, axis: int) -> Indices:
    """Of dense curves, where neighbours would only repeat each other's score."""
    points = problem.observed_points()[rows]
    order = np.lexsort([points[:, axis], *np.delete(points, axis, 1).T])  # a curve at a time
    return np.sort(rows[order[:: -(-len(rows) // _MOST_SCORED)]])


def _mixture(
    problem: Problem, rows: Indices, posterior: Posterior, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The signal's mean and sd there, and the noise's sd, given each draw and then its twin."""
    observed = problem.observations.pick(rows)
    points = problem.observed_points()[rows]
    transform = problem.transform(observed.output)
    distinct, group = np.unique(points, axis=0, return_inverse=True)
    given, model = posterior.conditionals(distinct, rng), posterior.model
    means, sds = (np.concatenate(each)[:, group.ravel()] for each in (given.y_mean, given.y_sd))
    variance = model.likelihood.scales(model.hyperprior.values(posterior.draws.phi))
    noise = np.sqrt(variance.repeat(2, 0))[:, observed.output]

    # A known noise is taken relative to the prediction, since a held-out y is not to be seen.
    y = problem.observations.y.copy()
    y[rows] = transform.unscale(np.nanmedian(means, 0))
    if (known := problem.scaled_noise(y)) is not None and known.ndim == 1:
        noise = np.where(np.isnan(known[rows]), noise, known[rows])
    elif known is not None:
        # The training values' errors foretell part of these: that is kriging of the noise.
        kept, data = np.delete(np.arange(len(y)), rows), posterior.model.data
        gain = np.linalg.solve(known[np.ix_(kept, kept)], known[np.ix_(kept, rows)]).T
        given = posterior.conditionals(points, rng, less=gain @ np.eye(len(data))[data.of_row])
        means, sds = np.concatenate(given.y_mean), np.concatenate(given.y_sd)
        means = means + gain @ problem.transform().scale(y)[kept]
        noise = np.sqrt(known[rows, rows] - (gain * known[np.ix_(rows, kept)]).sum(1))
    return transform.unit * means, transform.unit * sds, transform.unit * (noise + 0 * sds)

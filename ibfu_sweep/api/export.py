"""`export`: a run's draws, in the groups that ArviZ expects."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from .. import __version__
from ..analysis.findings import is_approximate
from ..analysis.results import stored_runs
from ..engine.linalg import Array
from ..engine.model import Model
from ..engine.posterior import Posterior
from ..engine.prior import draw_prior
from ..study.function import Function
from ..study.problem import Problem
from ..tables.reading import Source
from ..tasks.tabulate import hyperparameter_draws, specimen_draws
from .draws import drawn
from .inference_data import for_installed_arviz
from .new_inputs import NewInputs
from .reopen import reopen

_PRIOR_DRAWS = 400
_MOST_VALUES = 10_000_000  # draws times observations, beyond which the draws are thinned


def to_arviz(
    results: str | os.PathLike[str],
    at: Source | None = None,
    *,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> xr.DataTree:
    """Give a run's draws at the observations, in your units.

    Args:
        results: A results folder, or its `Results`.
        at: A file or a DataFrame of inputs, at which the group `predictions` has those draws.
        run: A run's id, or its start. By default the recommended one.
        simulator: The study's function, or "model.py:eta". It is needed only if the function was
            given from Python in another process, or if its file has moved.

    Returns:
        The posterior, the prior, their predictions and the data, in the groups that ArviZ expects.

    Example:
        >>> ibfu_sweep.to_arviz("results/drop")["posterior"]["theta"].dims
        ('chain', 'draw', 'site', 'parameter')
    """
    return for_installed_arviz(tree_of(results, at, run, simulator))


def tree_of(
    results: str | os.PathLike[str],
    at: Source | None,
    run: str | None,
    simulator: Function | str | None = None,
) -> xr.DataTree:
    stored = stored_runs(results).about(run)
    (row, _), new = stored.choose(run), None if at is None else NewInputs.read(stored, at)
    with threadpool_limits(1):
        problem, posterior, rng = reopen(stored, row, simulator, purpose=4)
        model, observed, chains = posterior.model, problem.observations, posterior.chains
        most = max(_MOST_VALUES // max(len(observed.y), len(new.x) if new else 0), 4 * chains)
        kept = np.arange(len(posterior.draws.phi)).reshape(chains, -1)
        draws = posterior.joint(rng).pick(kept[:, :: kept.size // most + 1].ravel())
        blocks = [
            (model.theta(model.population(draws.kappa), rows), some.delta, some.y)
            for rows, some in posterior.everywhere(draws)
        ]
        fields = [np.concatenate(each, 1) for each in zip(*blocks, strict=True)]
        stages = {
            "posterior": [draws.phi, *fields],
            "prior": list(draw_prior(model, min(_PRIOR_DRAWS, most), rng)),
        }
        groups = _predictions(problem, replace(posterior, draws=draws), new, rng) if new else {}

    transform = problem.transform()
    for name, (hyper, theta, delta, signal) in stages.items():
        chains = posterior.chains if name == "posterior" else 1
        signal, values = model.data.signal(signal), model.hyperprior.values(hyper)
        groups[name] = _by_chain(chains, _variables(problem, model, hyper, theta, delta, signal))
        noisy = transform.unscale(signal + model.likelihood.errors(values, rng))
        groups[f"{name}_predictive"] = _by_chain(chains, {"y": (["site"], noisy)})
        if name == "posterior":
            logs = model.likelihood.pointwise(signal, values) + problem.log_stretch()
            groups["log_likelihood"] = _by_chain(chains, {"y": (["site"], logs)})
    if own := specimen_draws(problem, model, draws.kappa) if problem.scattered else {}:
        values_of = ["specimen", "parameter"], np.stack(list(own.values()), 1)
        groups["posterior"] |= _by_chain(posterior.chains, {"specimen_theta": values_of})
    groups["observed_data"] = {"y": (["site"], observed.y)}
    groups["constant_data"] = _constants(problem)

    attributes = {"inference_library": "ibfu-sweep", "inference_library_version": __version__}
    attributes |= {"run_id": row["run_id"], "converged": str(bool(row["converged"])).lower()}
    attributes |= {"approximate": row["approximate"]} if is_approximate(row) else {}
    names = hyperparameter_draws(problem, model, draws.phi)
    labels: dict[str, Any] = {
        "site": observed.site if _one_a_row(problem) else range(len(observed.y)),
        "output": [each.name for each in problem.outputs],
        "specimen": list(own),
        "input": list(problem.inputs.names),
        "parameter": list(problem.parameters.names),
        "field": [name[12:-1] for name in names if name.startswith("kappa_sigma[")],
    }
    datasets = {name: xr.Dataset(variables, attrs=attributes) for name, variables in groups.items()}
    for name, data in datasets.items():
        coordinates = labels | ({"site": new.site} if new and "predictions" in name else {})
        data.coords.update({d: coordinates.get(str(d), range(n)) for d, n in data.sizes.items()})
        if name != "log_likelihood":
            _add_units(problem, data)
    return xr.DataTree.from_dict(datasets)


def _predictions(
    problem: Problem, posterior: Posterior, new: NewInputs, rng: np.random.Generator
) -> dict[str, dict[str, Any]]:
    theta, y, _ = drawn(problem, posterior, new.x, None, rng)
    signal = (["site", "output"], y) if problem.several else (["site"], y[..., 0])
    variables = {"theta": (["site", "parameter"], theta), "signal": signal}
    return {
        "predictions": _by_chain(posterior.chains, variables),
        "predictions_constant_data": {"x": (["site", "input"], new.x)},
    }


def _add_units(problem: Problem, data: xr.Dataset) -> None:
    for axis in {"input", "parameter", "output"} & set(data.sizes):
        labels = [problem.label(name) for name in data[axis].to_numpy()]
        if any(name in problem.labels for name in data[axis].to_numpy()):
            data.coords[f"{axis}_label"] = axis, [each.text for each in labels]
            data.coords[f"{axis}_unit"] = axis, [each.unit for each in labels]
    if not problem.several and (unit := problem.label(problem.output).unit):
        for name in {"y", "signal"} & set(data.data_vars):
            data[name].attrs["units"] = unit


def _one_a_row(problem: Problem) -> bool:
    return len(np.unique(problem.observations.site)) == len(problem.observations.y)


def _constants(problem: Problem) -> dict[str, Any]:
    """A category is in `x` by its level's position, and in `level_1` and so on as text."""
    observed, inputs = problem.observations, problem.inputs
    columns = {name: inputs.columns(observed.x)[f"x_{name}"] for name in inputs.levels}
    columns = {f"level_{k + 1}": values for k, values in enumerate(columns.values())}
    if problem.several or not _one_a_row(problem):
        columns |= {"row": observed.site, "of_output": problem.names(observed.output)}
    if observed.specimen is not None:
        columns["specimen"] = np.array(problem.specimens)[observed.specimen]
    if observed.censored is not None:
        columns["censored"] = np.array(["none", "right", "left"])[observed.censored]
    found: dict[str, Any] = {"x": (["site", "input"], observed.x)} if inputs.names else {}
    return found | {name: (["site"], values) for name, values in columns.items()}


def _variables(
    problem: Problem, model: Model, phi: Array, theta: Array, delta: Array, signal: Array
) -> dict[str, tuple[list[str], Array]]:
    named = hyperparameter_draws(problem, model, phi)
    theta = np.stack([model.data.spread(each) for each in np.moveaxis(theta, -1, 0)], -1)
    variables = {
        "theta": (["site", "parameter"], problem.parameters.unscale(theta)),
        "signal": (["site"], problem.transform().unscale(signal)),
    }
    if model.has_delta:
        variables["delta"] = ["site"], problem.transform().unit * model.data.spread(delta)
    for stem in dict.fromkeys(name.partition("[")[0] for name in named):
        columns = [values for name, values in named.items() if name.startswith(f"{stem}[")]
        if stem in named:
            variables[stem] = [], named[stem]
        elif stem == "scatter_sigma":  # 0 for a parameter that does not scatter
            each = [named.get(f"{stem}[{k}]", 0 * columns[0]) for k in problem.parameters.names]
            variables[stem] = ["parameter"], np.column_stack(each)
        elif stem.startswith("kappa"):
            fields = [name[11:] for name in named if name.startswith("kappa_sigma[")]
            each = [named.get(stem + field, np.nan * columns[0]) for field in fields]
            variables[stem] = ["field"], np.column_stack(each)  # a constant's length is NaN
        else:  # NaN for an output whose noise is known
            each = [named.get(f"{stem}[{o.name}]", np.nan * columns[0]) for o in problem.outputs]
            variables[stem] = ["output"], np.column_stack(each)
    return variables


def _by_chain(chains: int, variables: dict[str, tuple[list[str], Array]]) -> dict[str, Any]:
    return {
        name: (["chain", "draw", *dimensions], values.reshape(chains, -1, *values.shape[1:]))
        for name, (dimensions, values) in variables.items()
    }

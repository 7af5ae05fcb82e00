"""`export`: a run's draws, in the groups that ArviZ expects."""

import os
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from .. import __version__
from ..analysis.results import open_results
from ..engine.linalg import Array
from ..engine.model import Model
from ..engine.prior import draw_prior
from ..scoring.predictive import log_normal
from ..study.function import Function
from ..study.problem import Problem
from ..tasks.tabulate import hyperparameter_draws
from .reopen import reopen

_PRIOR_DRAWS = 400


def to_arviz(
    results: str | os.PathLike[str],
    *,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> xr.DataTree:
    """A run's draws at the observations, in your units. The arguments are as for `predict`."""
    opened = open_results(results)
    row, _ = opened._choose(run)
    with threadpool_limits(1):
        found = reopen(opened, row, simulator)
        problem, restored, rng = found.problem, found.draws, found.random_stream(purpose=4)
        draws, model, observed = restored.joint(rng), restored.model, problem.observations
        each = [draw_prior(restored.core, rng) for _ in range(_PRIOR_DRAWS)]
        phi, *fields = map(np.concatenate, zip(*each, strict=True))
        if restored.compression:
            fields = [field @ restored.compression.weights.T for field in fields]

    groups: dict[str, dict[str, Any]] = {}
    stages = {"posterior": [draws.phi, draws.kappa, draws.delta, draws.y], "prior": [phi, *fields]}
    for name, (hyper, kappa, delta, signal) in stages.items():
        chains = restored.chains if name == "posterior" else 1
        signal, sd = signal[:, model.sites.of_row], problem.scaled_noise(observed.y)
        if sd is None:
            sd = np.sqrt(model.hyperprior.values(hyper).noise_variance)[:, None]
        noisy = problem.unscale_output(signal + sd * rng.standard_normal(signal.shape))
        groups[name] = _by_chain(chains, _variables(problem, model, hyper, kappa, delta, signal))
        groups[f"{name}_predictive"] = _by_chain(chains, {"y": (["site"], noisy)})
        if name == "posterior":
            logs = log_normal(problem.scale_output(observed.y), signal, sd**2)
            logs += problem.log_stretch(observed.y)
            groups["log_likelihood"] = _by_chain(chains, {"y": (["site"], logs)})
    groups["observed_data"] = {"y": (["site"], observed.y)}
    groups["constant_data"] = {"x": (["site", "input"], observed.x)}

    attributes = {"inference_library": "ibfu-sweep", "inference_library_version": __version__}
    attributes |= {"run_id": row["run_id"], "converged": str(bool(row["converged"])).lower()}
    names = hyperparameter_draws(problem, model, phi)
    labels = {
        "site": observed.site,
        "input": list(problem.inputs.names),
        "parameter": list(problem.parameters.names),
        "field": [name[12:-1] for name in names if name.startswith("kappa_sigma[")],
    }
    datasets = {name: xr.Dataset(variables, attrs=attributes) for name, variables in groups.items()}
    return xr.DataTree.from_dict(
        {
            name: data.assign_coords(
                {d: labels.get(str(d), range(n)) for d, n in data.sizes.items()}
            )
            for name, data in datasets.items()
        }
    )


def _variables(
    problem: Problem, model: Model, phi: Array, kappa: Array, delta: Array, signal: Array
) -> dict[str, tuple[list[str], Array]]:
    rows, named = model.sites.of_row, hyperparameter_draws(problem, model, phi)
    variables = {
        "theta": (["site", "parameter"], problem.parameters.unscale(model.theta(kappa)[:, rows])),
        "signal": (["site"], problem.unscale_output(signal)),
    }
    if model.has_delta:
        variables["delta"] = ["site"], problem.output_scale * delta[:, rows]
    for stem in [] if model.constant else ["kappa_length", "kappa_sigma"]:
        columns = [values for name, values in named.items() if name.startswith(stem)]
        variables[stem] = ["field"], np.column_stack(columns)
    return variables | {k: ([], v) for k, v in named.items() if not k.startswith("kappa")}


def _by_chain(chains: int, variables: dict[str, tuple[list[str], Array]]) -> dict[str, Any]:
    return {
        name: (["chain", "draw", *dimensions], values.reshape(chains, -1, *values.shape[1:]))
        for name, (dimensions, values) in variables.items()
    }

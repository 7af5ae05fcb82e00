"""Predicting one fold's held-out observations."""

import numpy as np
import pyarrow as pa

from ..engine.linalg import Array, Indices
from ..engine.model import Model
from ..engine.prediction import Sample, conditionals
from ..scoring.predictive import score_log_mixture, score_mixture
from ..study.problem import Problem

_DRAWS = 500


def held_out_columns(
    problem: Problem, rows: Indices, model: Model, sample: Sample, rng: np.random.Generator
) -> dict[str, pa.Array | Array]:
    """For the `rows` of `problem`, from a model that was fitted without them."""
    observed, scale = problem.observations, problem.output_scale
    sample = sample.thinned(_DRAWS)
    x, group = np.unique(observed.x[rows], axis=0, return_inverse=True)
    parts = list(conditionals(model, sample, problem.inputs.scale(x), rng))
    means = scale * np.hstack([part.y_mean for part in parts])[:, group.ravel()]
    sds = scale * np.hstack([part.y_sd for part in parts])[:, group.ravel()]
    noise = np.sqrt(np.tile(model.hyperprior.values(sample.phi).noise_variance, 2))[:, None]
    if observed.noise_sd is not None:  # relative to the prediction, since y is not to be seen
        typical = problem.unscale_output(np.nanmedian(means, 0) / scale)
        noise = observed.noise_sd[rows] * np.exp(problem.log_stretch(typical))
    sds = np.hypot(sds, scale * noise)
    # As in a fit, parameters at which the simulator is undefined have no mass.
    defined = np.isfinite(means + sds).all(1)
    if not defined.any():
        raise ValueError("the simulator is undefined at a held-out input for every draw")
    score = score_log_mixture if problem.log_output else score_mixture
    return {
        "site": pa.array(observed.site[rows]),
        **{f"x_{name}": observed.x[rows, i] for i, name in enumerate(problem.inputs.names)},
        "observed": observed.y[rows],
        **score(observed.y[rows], means[defined], sds[defined]),
    }

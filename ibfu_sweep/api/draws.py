"""`draws`."""

import logging
import os

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..analysis.results import stored_runs
from ..engine.joint import JointDraws
from ..engine.linalg import Array, Indices
from ..engine.posterior import Posterior
from ..errors import InputError
from ..study.function import Function
from ..study.problem import Problem
from ..tables.reading import Source
from ..tasks.joint import covered, scaled_draws, unscaled
from .new_inputs import NewInputs
from .reopen import reopen

_MOST_ROWS = 20_000_000
_UNSHARED = 0.05  # of the variance, from which the loss of dependence is worth a word
_log = logging.getLogger(__name__)


def draws(
    results: str | os.PathLike[str],
    at: Source | None = None,
    draws: int = 1000,
    *,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> pd.DataFrame:
    """Give joint, equally weighted draws of the parameters and the prediction.

    One draw is one plausible state of the world at every input, so it keeps their correlations.

    Args:
        results: A results folder, or its `Results`.
        at: A file or a DataFrame, with a column for each input. By default the observations.
        draws: How many.
        run: A run's id, or its start. By default the recommended one.
        simulator: The study's function, or "model.py:eta". It is needed only if the function was
            given from Python in another process, or if its file has moved.

    Returns:
        A row for each `draw` and `site`, with `x_<input>`, `theta_<parameter>`, and `y` or each
        `y[<output>]`, without noise.

    Example:
        >>> import pandas as pd
        >>> table = ibfu_sweep.draws("results/drop", pd.DataFrame({"height": [1, 4]}), 500)
        >>> list(table), len(table)
        (['draw', 'site', 'x_height', 'theta_g', 'y'], 1000)
    """
    if draws < 1:
        raise InputError(f"the count of draws must be 1 or more, and it is {draws}")
    stored = stored_runs(results).about(run)
    row, _ = stored.choose(run)
    observed, specimen = stored.problem.observations, None
    if at is None and stored.problem.inputs.names:
        new = NewInputs(observed.x[places := observed.places()], observed.site[places])
        specimen = None if observed.specimen is None else observed.specimen[places]
    else:
        new = NewInputs.read(stored, at)
    with threadpool_limits(1):
        problem, posterior, rng = reopen(stored, row, simulator, purpose=5)
        if draws > (most := 2 * len(posterior.draws.phi)):
            _log.warning(
                f"The run holds {most} draws, so some repeat. For more, raise sampler.min_ess."
            )
        _require_room(draws, len(new.x))
        theta, y, _ = drawn(problem, posterior.resized(draws), new.x, specimen, rng)
    columns = {"site": new.site, **problem.inputs.columns(new.x)}
    table: dict[str, np.ndarray] = {"draw": np.arange(draws).repeat(len(new.x))}
    table |= {name: np.tile(values, draws) for name, values in columns.items()}
    table |= {f"theta_{k}": theta[..., i].ravel() for i, k in enumerate(problem.parameters.names)}
    for j, output in enumerate(problem.outputs):
        table[f"y[{output.name}]" if problem.several else "y"] = y[..., j].ravel()
    return pd.DataFrame(table)


def drawn(
    problem: Problem,
    posterior: Posterior,
    x: Array,
    specimen: Indices | None,
    rng: np.random.Generator,
) -> JointDraws:
    """In the user's units, with a warning of whatever is amiss."""
    found = unscaled(problem, x, scaled_draws(problem, posterior, x, specimen, rng))
    if undefined := int((np.isnan(found.y).any(0) & covered(problem, x)).any(1).sum()):
        _log.warning(f"At {undefined} inputs the simulator is undefined for part of the posterior.")
    if found.unshared > _UNSHARED:
        _log.warning(
            f"With so many inputs the draws are only approximately joint: {found.unshared:.0%} of "
            "a variance may lose its correlation between inputs. Each input's own distribution is "
            f"exact, and so is everything with up to {240 // len(problem.outputs)} inputs."
        )
    return found


def _require_room(count: int, rows: int) -> None:
    if count * rows > _MOST_ROWS:
        raise InputError(
            f"{count:,} draws at {rows:,} inputs would pass {_MOST_ROWS:,} rows. "
            "Ask for fewer with --draws, or give fewer inputs with --at"
        )

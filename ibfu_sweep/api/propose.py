"""`propose`."""

import logging
import os
from contextlib import suppress

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..analysis.results import stored_runs
from ..engine.information import most_informative
from ..engine.kernels import coarse_to_fine
from ..engine.linalg import Array
from ..engine.posterior import Posterior
from ..errors import InputError, suggest
from ..study.function import Function
from ..study.problem import Problem
from ..tables.reading import Source
from ..tables.table import Column
from ..tasks.joint import covered, scaled_draws, simulated
from ..tasks.measurements import noise_sds
from .new_inputs import NewInputs
from .reopen import reopen

_DRAWS, _MOST_CANDIDATES = 2000, 5000
_OBSERVED, _JUDGED = 30, 150  # inputs at which the parameters count: observed ones, and in all
_LITTLE = 0.02  # nats, which narrow one sd by 2%
_log = logging.getLogger(__name__)


def propose(
    results: str | os.PathLike[str],
    candidates: Source,
    count: int = 1,
    *,
    parameter: str | None = None,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> pd.DataFrame:
    """Choose the experiments that are expected to say most about the parameters.

    Each row stands for one reading of every output, on a new specimen. It is chosen at most once.

    Args:
        results: A results folder, or its `Results`.
        candidates: A file or a DataFrame of possible experiments, with a column for each input.
        count: How many to choose. Each allows for what the earlier ones will tell.
        parameter: The one whose value and drift are wanted. By default, all of them.
        run: A run's id, or its start. By default the recommended one.
        simulator: The study's function, or "model.py:eta". It is needed only if the function was
            given from Python in another process, or if its file has moved.

    Returns:
        Those rows, best first, with `site`, their place from 0, and `gain`, what each adds in nats.

    Example:
        >>> import pandas as pd
        >>> heights = pd.DataFrame({"height": [0.5, 1, 2, 4, 6]})
        >>> list(ibfu_sweep.propose("results/drop", heights, 2))
        ['height', 'site', 'gain']
    """
    stored = stored_runs(results).about(run)
    row, _ = stored.choose(run)
    _require_question(stored.problem, parameter)
    new = NewInputs.read(stored, candidates, "candidates")
    if len(new.x) > _MOST_CANDIDATES:
        raise InputError(f"there are {len(new.x):,} candidates. The limit is {_MOST_CANDIDATES:,}")
    if not 1 <= count <= len(new.x):
        raise InputError(
            f"the count must be from 1 to {len(new.x)}, as there are so many candidates, and it "
            f"is {count}. To allow an experiment twice, list it twice"
        )
    with threadpool_limits(1):
        problem, posterior, rng = reopen(stored, row, simulator, purpose=6)
        known = new.known_sds(stored)
        chosen, gains = _chosen(problem, posterior, new.x, known, parameter, count, rng)
    if gains[0] < _LITTLE:
        _log.warning(
            f"No candidate would say much of {parameter or 'the parameters'}, so their order is "
            "partly chance. Try other conditions, or a more precise measurement."
        )
    assert new.table
    columns = {
        each.name: _values(each)[new.site[chosen]] for each in new.table.columns if each.name
    }
    table = pd.DataFrame(columns).rename(columns={"gain": "x_gain", "site": "x_site"})
    return table.assign(site=new.site[chosen], gain=gains)


def _require_question(problem: Problem, parameter: str | None) -> None:
    if not problem.inputs.names:
        raise InputError("this study has no inputs, so there are no experiments to choose between")
    if parameter in problem.knowledge.fixed:
        raise InputError(f"{parameter} is fixed, so no experiment can say more of it")
    if parameter is not None and parameter not in (names := problem.parameters.names):
        raise InputError(f"there is no parameter {parameter!r}. {suggest(parameter, names)}")


def _chosen(
    problem: Problem,
    posterior: Posterior,
    x: Array,
    known: Array,
    parameter: str | None,
    count: int,
    rng: np.random.Generator,
) -> tuple[list[int], list[float]]:
    """The parameters count at the candidates' inputs and at the observed ones."""
    posterior, inputs, last = posterior.resized(_DRAWS), problem.inputs, len(x)
    every = np.vstack([x, inputs.decode(posterior.model.data.inputs[:_OBSERVED])])
    specimens = len(problem.specimens) + np.arange(len(every))
    theta, y, _ = scaled_draws(problem, posterior, every, specimens, rng)
    y, outputs = y[:, :last], len(problem.outputs)
    flat = y.mT.reshape(len(y), -1)
    sds = noise_sds(problem, posterior, problem.for_each_output(x)[1], known, flat)
    noise = (sds**2).mean(0).reshape(outputs, -1).T
    if nu := posterior.model.likelihood.nu:  # the normal with as much Fisher information
        noise *= (nu + 3) / (nu + 1)

    defined = np.isfinite(y).all(0) & covered(problem, x)
    if (usable := defined.any(1)).sum() < count:
        raise InputError(f"the simulator gives a result at only {usable.sum()} of the candidates")
    if not usable.all():
        _log.warning(f"{(~usable).sum()} candidates have no sure prediction, and were passed over.")
    judged = coarse_to_fine(inputs.encode(every), _JUDGED)[:_JUDGED]
    names, theta = problem.parameters.names, theta[:, judged]
    quantities = [theta[..., k] for k, name in enumerate(names) if parameter in (None, name)]
    if parameter is None or len(names) == 1:  # it carries what is not linear in them
        eta = simulated(problem, posterior, every[judged], theta)
        quantities.append(eta[:, np.isfinite(eta).all(0)])
    y, noise = np.where(defined, y, 0), np.where(defined, noise, 1)
    return most_informative(quantities, y, noise, usable, count)


def _values(column: Column) -> np.ndarray:
    with suppress(InputError):
        if not column.is_category():
            return column.numbers()
    return np.array(column.texts())

"""`design`: a table of runs to make by hand."""

import logging
import os
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..analysis.results import stored_runs
from ..analysis.rounds import range_notes
from ..engine.linalg import Array
from ..errors import InputError
from ..search.design import Point, Region
from ..store.exports import write_table
from ..study.assembly.folders import is_folder, read_source
from ..study.assembly.simulations import MAX_SIMULATIONS
from ..study.study import Study, StudyLike, load_outline
from ..tables.categories import coded
from ..tables.reading import read_table
from ..tasks.context import Context
from ..tasks.placing import Placing
from .reopen import reopen

_log = logging.getLogger(__name__)


def design(
    study: StudyLike,
    runs: int,
    out: str | os.PathLike[str] | None = None,
    *,
    results: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Propose runs of the simulator: to fill the ranges, or where a fit most needs them.

    Args:
        study: A study file or its folder, a mapping with the same keys, or a `Study`. It need
            have no simulations yet. If it has, the new runs keep away from those.
        runs: How many to propose.
        out: A .csv or .parquet file to write them to.
        results: A results folder with a fit, whose posterior then places the runs.

    Returns:
        A row for each run: its inputs, but for a curve's index, and its parameters. None
        breaks a constraint, and a fixed parameter has its value in each.

    Example:
        >>> table = ibfu_sweep.design("spring", 10)
        >>> table.shape, bool(table["stiffness"].between(50, 200).all())
        ((10, 2), True)
    """
    study = study if isinstance(study, Study) else load_outline(study)
    if not 1 <= runs <= MAX_SIMULATIONS:
        raise InputError(f"runs must be from 1 to {MAX_SIMULATIONS}, not {runs}")
    path = None if out is None else Path(out).expanduser()
    if path and path.exists():
        _require_no_results(path, study)
    if results is None:
        region = Region.of(study)
        rng = np.random.default_rng([study.file.seed, 0])
        points = region.points(region.fill(runs, region.simulated(), rng))
    else:
        points = _placed(study, runs, results)
    for note in Region.of(study).notes():
        _log.warning(note)
    table = pd.DataFrame(points)
    if path:
        write_table(path, table)
    return table


def _require_no_results(path: Path, study: Study) -> None:
    """An earlier design may be replaced, but nothing else."""
    with suppress(InputError):
        if not path.stat().st_size or read_table(path, "runs").names == Region.of(study).columns:
            return
    raise InputError(f"{path} holds more than a design, and will not be overwritten")


def _placed(study: Study, runs: int, results: str | os.PathLike[str]) -> list[Point]:
    stored = stored_runs(results)
    ours, theirs = study.problem, stored.problem
    if not theirs.runs:
        raise InputError(f"{stored.folder.path} was fitted with a function, which needs no runs")
    if ours.hashes["names"] != theirs.hashes["names"]:
        raise InputError(f"{stored.folder.path} is a fit of other inputs or parameters")
    with threadpool_limits(1):
        problem, posterior, rng = reopen(stored, stored.choose(None)[0], None, purpose=4)
        region = Region.of(study, problem)
        placing = Placing(Context(problem, stored.folder.emulators()), posterior, region, rng)
        table = stored.folder.simulations.table()
        failed = table[table["status"] == "failed"].to_dict("records")
        rows = placing.next_runs(runs, np.vstack([region.of_points(failed), _blank(study, region)]))
        for note in range_notes(placing.findings()):
            _log.warning(note)
    return region.points(rows)


def _blank(study: Study, region: Region) -> Array:
    """The runs in the study's table that gave no result."""
    section, problem = study.file.problem, study.problem
    if (
        not problem.runs
        or section.simulations is None
        or is_folder(section.simulations)
        or problem.inputs.dates
    ):
        return region.of_points([])
    table = read_source(section.simulations, "simulations", [], section.simulated_columns)
    if not all(map(table.has, region.names)):
        return region.of_points([])
    values = np.unique(coded(table, problem.inputs.levels).complete_rows(region.names)[0], axis=0)
    worked = {tuple(row) for r in problem.runs for row in np.c_[r.x[:, region.free], r.theta]}
    values = values[[tuple(row) not in worked for row in values]]
    x = np.tile(problem.inputs.high, (len(values), 1))
    x[:, region.free], theta = np.split(values, [region.free.sum()], axis=1)
    return region.rows(x, theta)

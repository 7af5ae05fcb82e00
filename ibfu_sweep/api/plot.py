"""`plot` and `figure`."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from ..analysis.results import stored_runs
from ..analysis.stored_runs import StoredRuns
from ..analysis.sweep_summary import SweepSummary
from ..errors import InputError, suggest
from ..figures.journal import journal_figures
from ..figures.selection import figures
from ..figures.style import released, styled
from ..store.files import replacing
from ..study.function import Function
from ..tasks.measurements import measured
from ..tasks.slices import lines
from ..tasks.tabulate import fields_table, predicted
from .explain import averages_of
from .new_inputs import NewInputs
from .reopen import reopen

_FORMATS = ("png", "pdf", "svg")
_COLUMN_MM = (40, 400)
_log = logging.getLogger(__name__)


def plot(
    results: str | os.PathLike[str],
    *,
    format: str = "png",
    column: float | None = None,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> list[Path]:
    """Draw every figure that the results support, into their figures folder.

    Args:
        results: A results folder, or its `Results`.
        format: "png", "pdf" or "svg".
        column: The width of a journal's column, in mm. It gives single panels with no title, in
            figures/journal, in place of the usual figures.
        run: The id, or its start, of the run to show and to hold the other settings at.
        simulator: The study's function, or "model.py:eta", if it was given from Python in another
            process. Only `column` uses it.

    Returns:
        The files that were written.

    Example:
        >>> [path.name for path in ibfu_sweep.plot("results/drop", format="svg")]
        ['posterior.svg', 'residuals.svg']
    """
    if format not in _FORMATS:
        raise InputError(f"unknown format {format!r}. {suggest(format, _FORMATS)}")
    stored, paths = stored_runs(results).about(run), []
    folder = stored.folder.figures if column is None else stored.folder.journal_figures
    with styled(journal=column is not None):
        for name, each in _figures(stored, run, column, simulator):
            paths.append(folder / f"{name}.{format}")
            with replacing(paths[-1]) as temporary:
                each.savefig(temporary, format=format)
    return paths


def figure(
    results: str | os.PathLike[str],
    name: str = "posterior",
    *,
    column: float | None = None,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> Figure:
    """Give one of the figures of `plot` as a Matplotlib figure, to restyle and save.

    Args:
        results: A results folder, or its `Results`.
        name: That of its file, without the suffix.
        column: The width of a journal's column, in mm, for one of the single panels.
        run: The id, or its start, of the run to show and to hold the other settings at.
        simulator: The study's function, or "model.py:eta", if it was given from Python in another
            process. Only `column` and the corner plot use it.

    Returns:
        The figure. Its `savefig` embeds TrueType fonts.

    Example:
        >>> panel = ibfu_sweep.figure("results/drop", "g_height", column=85)
        >>> panel.axes[0].get_ylabel()
        'g (m/s²)'
        >>> panel.savefig("gravity.pdf")
    """
    stored, names = stored_runs(results).about(run), []
    with styled(journal=column is not None):
        for found, each in _figures(stored, run, column, simulator, corner=name == "corner"):
            if found == name:
                return released(each)
            names.append(found)
    raise InputError(f"these results have no figure {name!r}. They have {', '.join(names)}")


def _figures(
    stored: StoredRuns,
    run_id: str | None,
    column: float | None,
    simulator: Function | str | None,
    corner: bool = False,
) -> Iterator[tuple[str, Figure]]:
    """The usual ones need only the tables, and have the corner plot once it has been asked for."""
    run, folder = stored.choose(run_id)[0], stored.folder
    if column is None:
        averages = averages_of(stored, run, simulator) if corner else None
        return figures(stored, run_id, SweepSummary(stored), averages)
    if not _COLUMN_MM[0] <= column <= _COLUMN_MM[1]:
        raise InputError("a column is {} to {} mm wide, and not {:g}".format(*_COLUMN_MM, column))
    try:
        slices, draws = _slices(stored, run, simulator), averages_of(stored, run, simulator)
    except InputError as error:
        _log.warning(f"There is no corner plot, and no band for a measurement: {error}.")
        slices, draws = folder.table("slices", [run["run_id"]]), None
    fields = folder.table("fields", [run["run_id"]])
    return journal_figures(stored.problem, run, slices, fields, draws, column)


def _slices(stored: StoredRuns, run: pd.Series, simulator: Function | str | None) -> pd.DataFrame:
    """From every draw, where the stored ones rest on a few, and with a new measurement's band."""
    with threadpool_limits(1):
        problem, posterior, rng = reopen(stored, run, simulator, purpose=2)
        x, along = lines(problem, posterior.model)
        known = NewInputs(x, np.arange(len(x))).known_sds(stored)
        summary = predicted(problem, posterior, x, rng)
        summary = summary.with_band("measurement", measured(problem, posterior, x, known, rng))
    along, places = np.tile(along, len(problem.outputs)), np.arange(len(x))
    table = fields_table(problem, summary, *problem.for_each_output(x), places, along=along)
    return table.of(0, run["run_id"]).to_pandas()

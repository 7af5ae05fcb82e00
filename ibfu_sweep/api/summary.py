"""`summary`."""

import os
from pathlib import Path

import pandas as pd

from ..analysis import markup
from ..analysis.parameter_table import caption, for_readers, in_digits, parameter_table
from ..analysis.results import stored_runs
from ..analysis.sweep_summary import SweepSummary
from ..errors import InputError, suggest
from ..store.exports import csv_text, write_table
from ..store.files import write_text
from ..study.function import Function
from .explain import averages_of, explain_run

_FORMATS = {".csv": "csv", ".tex": "latex", ".md": "markdown"}


def summary(
    results: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    format: str | None = None,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> pd.DataFrame:
    """Give the table of the parameters for a paper.

    It has each one's value, sd, interval, unit, drift and correlations. A parameter that drifts is
    averaged over the observations.

    Args:
        results: A results folder, or its `Results`.
        out: A file to write, with only the digits that the uncertainty leaves meaningful.
        format: "csv", "latex" or "markdown". By default it follows the suffix of `out`: .csv, .tex
            or .md. A .parquet file has every digit.
        run: A run's id, or its start. By default the recommended one.
        simulator: The study's function, or "model.py:eta". It is needed only if the function was
            given from Python in another process, or if its file has moved.

    Returns:
        A row for each parameter, with every digit. `attrs["text"]` has it in that `format`, or
        else in Markdown.

    Example:
        >>> table = ibfu_sweep.summary("results/drop", "table.tex")
        >>> table[["parameter", "unit"]].to_numpy().tolist()
        [['g', 'm/s²']]
    """
    path = None if out is None else Path(out).expanduser()
    if format not in (None, *_FORMATS.values()):
        raise InputError(f"unknown format {format!r}. {suggest(str(format), _FORMATS.values())}")
    if path and not format and path.suffix.lower() not in (*_FORMATS, ".parquet"):
        raise InputError(
            f"{path.name} must end in {', '.join(_FORMATS)} or .parquet, or give --format"
        )
    stored = stored_runs(results).about(run)
    row, _ = stored.choose(run)
    averages = averages_of(stored, row, simulator)
    explanation = explain_run(stored, row, SweepSummary(stored), simulator)
    table = parameter_table(stored, row, explanation, averages)
    format = format or _FORMATS.get(path.suffix.lower() if path else "")
    write = markup.latex if format == "latex" else markup.markdown
    text = write(caption(stored.problem, row), for_readers(table))
    text = csv_text(in_digits(table)) if format == "csv" else text
    if path and path.suffix.lower() == ".parquet":
        write_table(path, table)
    elif path:
        write_text(path, text)
    table.attrs["text"] = text
    return table

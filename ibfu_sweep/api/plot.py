"""`plot`."""

import os
from pathlib import Path

from ..analysis.results import stored_runs
from ..analysis.sweep_summary import SweepSummary
from ..errors import InputError, suggest
from ..figures.selection import figures
from ..figures.style import styled
from ..store.files import replacing

_FORMATS = ("png", "pdf", "svg")


def plot(
    results: str | os.PathLike[str], *, format: str = "png", run: str | None = None
) -> list[Path]:
    """Draw every figure that the results support, into their figures folder.

    Args:
        results: A results folder, or its `Results`.
        format: "png", "pdf" or "svg".
        run: The id, or its start, of the run to show and to hold the other settings at.

    Returns:
        The files that were written.

    Example:
        >>> [path.name for path in ibfu_sweep.plot("results/drop", format="svg")]
        ['posterior.svg', 'residuals.svg']
    """
    if format not in _FORMATS:
        raise InputError(f"unknown format {format!r}. {suggest(format, _FORMATS)}")
    stored, paths = stored_runs(results).about(run), []
    with styled():
        for name, figure in figures(stored, run, SweepSummary(stored)):
            paths.append(stored.folder.figures / f"{name}.{format}")
            with replacing(paths[-1]) as temporary:
                figure.savefig(temporary, format=format)
    return paths

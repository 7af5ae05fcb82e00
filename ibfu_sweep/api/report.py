"""`report`."""

import logging
import os
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ..analysis import narrative
from ..analysis.answer import answer
from ..analysis.assumptions import assumption_lines
from ..analysis.emulation import emulator_lines
from ..analysis.findings import (
    approximation,
    edge_notes,
    idle_notes,
    in_effect,
    is_approximate,
    noise_notes,
    run_notes,
)
from ..analysis.results import stored_runs
from ..analysis.stored_runs import StoredRuns
from ..analysis.sweep_summary import SweepSummary
from ..errors import InputError
from ..figures.report.explorer import MOST_RUNS, explorer_data, table_data
from ..figures.report.page import Page, embedded, render
from ..figures.selection import figures
from ..figures.style import listed, styled
from ..scoring.ranking import swept
from ..store.files import write_text
from ..study.fields import Field
from ..study.function import Function
from ..study.settings import Settings
from .explain import averages_of, explain_run
from .sobol import sobol_of

_log = logging.getLogger(__name__)


def report(
    results: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> Path:
    """Write the findings, the figures and the runs as one self-contained HTML file.

    Args:
        results: A results folder, or its `Results`.
        out: The file. By default report.html in the results folder.
        run: A run's id, or its start. By default the recommended one.
        simulator: The study's function, or "model.py:eta". It is needed only if the function was
            given from Python in another process, or if its file has moved.

    Returns:
        The file's path.

    Example:
        >>> ibfu_sweep.report("results/drop").name
        'report.html'
    """
    stored = stored_runs(results).about(run)
    path = stored.folder.report_path if out is None else Path(out).expanduser().absolute()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report's name must end in .html, and {path.name} does not")
    (row, reason), summary = stored.choose(run), SweepSummary(stored)
    problem = stored.problem
    plan, manifest = stored.explored, stored.folder.manifest()
    runs, warnings = stored.succeeded(plan), stored.warnings(row["run_id"])
    explanation = averages = None
    if plan != stored.latest:
        warnings += run_notes(stored.planned(plan), len(plan.run_ids), shown=row["run_id"])
    if advice := stored.advice(plan):
        warnings += edge_notes(problem, advice)
    warnings += idle_notes(problem, runs)
    warnings += noise_notes(problem, row)
    if is_approximate(row) and stored.latest.run_ids != [row["run_id"]]:
        warnings.insert(0, f"The run shown is approximate: {approximation(row['approximate'])}")
    if not row["converged"]:
        warnings.insert(0, "The run shown did not converge. Do not rely on these findings.")
    try:
        explanation = explain_run(stored, row, summary, simulator)
        if len(problem.parameters.names) > 1:
            sobol_of(stored, simulator)
    except InputError as error:
        warnings.append(f"There are no verdicts, which need the simulator: {error}.")
        _log.warning(warnings[-1])
    with suppress(InputError):  # the answer then rests on the stored bands
        averages = averages_of(stored, row, simulator)

    indices, count = stored.folder.sobol(), problem.simulated
    chosen = Settings.from_columns(row, problem)
    assumed = assumption_lines(problem, chosen)
    findings = {
        "The corrections": narrative.of_fields(stored, row, explanation),
        "What each output says": narrative.of_outputs(problem, explanation.outputs)
        if explanation
        else [],
        "What the model needs": narrative.of_structure(problem, explanation) if explanation else [],
        "Which parameters matter": narrative.of_sobol(problem, indices) if len(indices) else [],
        "What was assumed": [f"{line}." for line in assumed],
        "The fit": narrative.of_fit(stored, row),
        "The emulator": [f"It rests on {count} simulations."] * bool(count)
        + [f"{line}." for line in emulator_lines(problem, stored.folder.emulators())],
        "The hyperprior": narrative.of_choice(stored, plan)
        + narrative.of_effects(problem, summary.effects),
    }
    names = chosen.medians_in_effect(problem)
    names = list(dict.fromkeys([*names, *(swept(runs) if len(runs) else [])]))
    settings = listed(row, in_effect(problem, row, names))
    with styled():
        pictures = [
            embedded(name, figure) for name, figure in figures(stored, run, summary, averages)
        ]
    page = Page(
        name=manifest["study"]["name"],
        answer=answer(stored, row, explanation, averages, len(warnings)),
        subject=f"{row['method'].upper()} run {row['run_id']} ({reason})"
        + f", at {settings}" * bool(settings),
        findings={heading: lines for heading, lines in findings.items() if lines},
        warnings=warnings,
        verdicts=_titled(stored, explanation.verdicts) if explanation else pd.DataFrame(),
        pictures=pictures,
        data={
            "explorer": _explorer(stored, runs, row),
            "table": table_data(problem, stored.runs),
            "shown": row["run_id"],
            "recommended": advice.run["run_id"] if advice and len(runs) > 1 else None,
        },
        manifest=manifest,
    )
    write_text(path, render(page))
    return path


def _titled(stored: StoredRuns, table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(field=[Field.of(row).title(stored.problem) for _, row in table.iterrows()])


def _explorer(stored: StoredRuns, runs: pd.DataFrame, first: pd.Series) -> dict | None:
    if len(runs) < 2:
        return None
    total, is_first = len(runs), runs["run_id"] == first["run_id"]
    if total > MOST_RUNS:
        runs = pd.concat([runs[is_first], runs[~is_first].sample(MOST_RUNS - 1, random_state=0)])
    folder, run_ids = stored.folder, runs["run_id"].tolist()
    curves = folder.curves("slices", run_ids, ["mean", "q025", "q975"])
    points = folder.table("slices", run_ids[:1])
    points = points[Field("y", "y", stored.problem.output).mask(points)]
    return explorer_data(stored.problem, runs, first, curves, points) | {"total": total}

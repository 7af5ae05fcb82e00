"""`report`."""

import logging
import os
from pathlib import Path

import pandas as pd

from ..analysis import narrative
from ..analysis.findings import edge_notes, noise_notes, run_notes
from ..analysis.results import Results, open_results
from ..analysis.sweep_summary import Across
from ..errors import InputError
from ..figures.report.explorer import MOST_RUNS, explorer_data, table_data
from ..figures.report.page import Page, embedded, render
from ..figures.style import listed, styled
from ..scoring.ranking import swept
from ..store.files import write_text
from ..study.function import Function
from ..study.settings import MEDIANS
from .explain import explain_run
from .plot import figures

_log = logging.getLogger(__name__)


def report(
    results: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    run: str | None = None,
    simulator: Function | str | None = None,
) -> Path:
    """Write one self-contained HTML file, by default report.html in the results folder.

    `run` and `simulator` are as for `predict`.
    """
    opened = open_results(results)
    path = opened._folder.report_path if out is None else Path(out).expanduser().absolute()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report's name must end in .html, and {path.name} does not")
    (row, reason), across = opened._choose(run), Across(opened)
    plans = opened._folder.plans()
    plan = plans.get("sweep") or plans.get("optimize") or opened._plan
    plan = opened._plan if opened._plan.trials else plan
    runs, warnings, explanation = opened._succeeded(plan), opened.warnings, None
    if plan != opened._plan:
        warnings += run_notes(opened._planned(plan), len(plan.run_ids))
    warnings += edge_notes(runs) if len(runs) > 1 else []
    warnings += noise_notes(opened._problem, row)
    if not row["converged"]:
        warnings.insert(0, "The run shown did not converge. Do not rely on these findings.")
    try:
        explanation = explain_run(opened, row, across, simulator)
    except InputError as error:
        warnings.append(f"There are no verdicts, which need the simulator: {error}.")
        _log.warning(warnings[-1])

    findings = {
        "The corrections": narrative.of_fields(opened, row, explanation),
        "What the model needs": narrative.of_structure(explanation) if explanation else [],
        "The fit": narrative.of_fit(opened, row),
        "The hyperprior": narrative.of_choice(opened, runs) + narrative.of_effects(across.effects),
    }
    settings = listed(row, list(dict.fromkeys([*MEDIANS, *(swept(runs) if len(runs) else [])])))
    with styled():
        pictures = [embedded(name, figure) for name, figure in figures(opened, run, across)]
    page = Page(
        name=opened.manifest["study"]["name"],
        subject=f"{row['method'].upper()} run {row['run_id']} ({reason}), at {settings}",
        findings={heading: lines for heading, lines in findings.items() if lines},
        warnings=warnings,
        verdicts=explanation.verdicts if explanation else pd.DataFrame(),
        pictures=pictures,
        data={"explorer": _explorer(opened, runs, row), "table": table_data(opened.runs)},
        manifest=opened.manifest,
    )
    write_text(path, render(page))
    return path


def _explorer(results: Results, runs: pd.DataFrame, first: pd.Series) -> dict | None:
    if len(runs) < 2:
        return None
    total, is_first = len(runs), runs["run_id"] == first["run_id"]
    if total > MOST_RUNS:
        runs = pd.concat([runs[is_first], runs[~is_first].sample(MOST_RUNS - 1, random_state=0)])
    folder, run_ids = results._folder, runs["run_id"].tolist()
    curves = folder.curves("slices", run_ids, ["mean", "q025", "q975"])
    points = folder.table("slices", run_ids[:1]).query("kind == 'y'")
    return explorer_data(results._problem, runs, first, curves, points) | {"total": total}

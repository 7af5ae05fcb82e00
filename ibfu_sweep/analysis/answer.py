"""The answer with which a report opens: a line for each parameter, and whether to trust it."""

import numpy as np
import pandas as pd

from ..scoring.answers import UNDECIDED
from ..scoring.influence import CONFLICT, DATA, PRIOR
from ..study.fields import by_field
from ..study.problem import Problem
from .drift import drift_phrase, drift_summary
from .explanation import Explanation
from .findings import is_approximate
from .stored_runs import StoredRuns
from .wording import beside, with_error

_DELTA = {
    "needed": "The model is also wrong in a way that no parameter can mend.",
    "not needed": "The model probably needs no other correction.",
    UNDECIDED: "The data cannot tell whether the model needs another correction.",
}
_TRUST = {
    DATA: "That comes from the data.",
    PRIOR: "That rests on the prior, so do not quote it as a finding.",
    CONFLICT: "The data are in conflict with its prior, so check that first.",
}


def answer(
    stored: StoredRuns,
    run: pd.Series,
    explanation: Explanation | None,
    averages: pd.DataFrame | None = None,
    warnings: int = 0,
) -> list[str]:
    """`averages` are draws of the parameters, each averaged over the observations."""
    problem, table, lines = stored.problem, stored.folder.table("fields", [run["run_id"]]), []
    verdicts = explanation.verdicts.set_index(["kind", "field"])["verdict"] if explanation else {}
    for field, rows in by_field(table[table["kind"] == "theta"]):
        draws = None if averages is None else averages[f"theta_{field.name}"]
        trust = _TRUST.get(verdicts.get(("theta", field.name), ""), "")
        text = _of_parameter(problem, field.name, rows, draws, explanation)
        lines.append(f"{field.title(problem)} {text}. {trust * bool(run['converged'])}".strip())
    if explanation:
        answers = explanation.structure.query("kind == 'delta'")["answer"]
        lines += [_DELTA[each] for each in answers if each in _DELTA]
    last = "Each \N{PLUS-MINUS SIGN} is one sd."
    last += " Single specimens scatter about these values." * bool(problem.scattered)
    if not run["converged"]:
        return ["The fit did not converge, so do not rely on any of this.", *lines, last]
    last += " The fit converged" + ", but is only approximate" * is_approximate(run)
    these = "the warning" if warnings == 1 else f"the {warnings} warnings"
    return [*lines, last + (f". Read {these} below first." if warnings else ", with no warning.")]


def _of_parameter(
    problem: Problem,
    name: str,
    rows: pd.DataFrame,
    draws: pd.Series | None,
    explanation: Explanation | None,
) -> str:
    label, typical = problem.label(name), float(np.sqrt((rows["sd"] ** 2).mean()))
    mean, sd = (rows["mean"].mean(), typical) if draws is None else (draws.mean(), draws.std())
    value, moves = label.amount(with_error(mean, sd)), np.ptp(rows["mean"]) > 1e-6 * typical
    drift = drift_summary(problem, explanation, name) if explanation else ""
    if not moves or (explanation and not drift):
        return f"is {value}" + f", and {drift}" * bool(drift)
    text = f"averages {value}" + f", and {drift}" * bool(drift)
    if explanation and drift_phrase(problem, explanation, name):
        return text
    low, high = (beside(end, typical) for end in (rows["q025"].min(), rows["q975"].max()))
    return f"{text}. Over the observations, its 95% limits reach from {low} to {label.amount(high)}"

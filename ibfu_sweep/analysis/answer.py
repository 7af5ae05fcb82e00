"""The answer, in the sentence or two with which a report opens."""

import pandas as pd

from ..scoring.influence import CONFLICT, PRIOR
from ..study.fields import by_field
from .drift import drift_phrase, open_inputs
from .explanation import Explanation
from .findings import is_approximate
from .stored_runs import StoredRuns
from .wording import beside, listed

_MOST = 4  # parameters that are named
_DELTA = {
    "needed": "The model is also wrong in a way that no parameter can mend",
    "not needed": "The model needs no other correction",
    "undecided": "The data cannot tell whether the model needs another correction",
}


def answer(stored: StoredRuns, run: pd.Series, explanation: Explanation | None) -> str:
    table = stored.folder.table("fields", [run["run_id"]])
    found = explanation.structure.set_index(["kind", "field"])["answer"] if explanation else {}
    parts = []
    for field, rows in by_field(table[table["kind"] == "theta"]):
        low, high, sd = rows["mean"].min(), rows["mean"].max(), rows["sd"].median()
        structure = found.get(("theta", field.name))
        drifts = structure == "varies"
        if (
            explanation
            and high > low + 1e-6 * sd
            and (way := drift_phrase(explanation, field.name))
        ):
            parts.append((0, f"{field.name} {way}"))
        elif high - low > (sd if drifts or structure == "undecided" else 4 * sd):
            span = f"between {beside(low, sd)} and {beside(high, sd)}"
            inputs = listed(open_inputs(explanation, field.name), "or") if explanation else ""
            span = f"with {inputs} " * bool(inputs) + span
            parts.append((0, f"{field.name} {'drifts' if drifts else 'may drift'} {span}"))
        else:
            value = f"{beside(rows['mean'].mean(), sd)} \N{PLUS-MINUS SIGN} {beside(sd, sd)}"
            parts.append((1, f"{field.name} is {value}"))
    named = [text for _, text in sorted(parts, key=lambda part: part[0])[:_MOST]]
    named += [f"{len(parts) - _MOST} more are given below"] * (len(parts) > _MOST)
    kind = "approximate " * is_approximate(run)
    first = "The fit did not converge, so do not rely on this: " * (not run["converged"])
    first += f"{'' if first else f'By this {kind}calibration, '}{listed(named)}."
    first += " Single specimens scatter about that." * bool(stored.problem.scattered)
    if explanation is None:
        return first
    verdicts = explanation.verdicts.query("kind == 'theta'")
    doubted, opposed = (
        verdicts.loc[verdicts["verdict"] == each, "field"].tolist() for each in (PRIOR, CONFLICT)
    )
    rest = [_DELTA[v] for (of, _), v in found.items() if of == "delta" and v in _DELTA][:1]
    if doubted:
        names = listed(doubted) if len(doubted) <= _MOST else f"{len(doubted)} parameters"
        rest.append(f"{'what' if rest else 'What'} is said of {names} rests on the prior")
    text = f"{first} {', and '.join(rest)}." if rest else first
    names = listed(opposed) if len(opposed) <= _MOST else f"{len(opposed)} parameters"
    return text + f" The data are in conflict with the prior of {names}." * bool(opposed)

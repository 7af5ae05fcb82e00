"""The answer, in the sentence or two with which a report opens."""

import pandas as pd

from ..scoring.influence import DATA
from ..study.fields import by_field
from .explanation import Explanation
from .narrative import beside
from .stored_runs import StoredRuns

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
        if high - low > (sd if drifts or structure == "undecided" else 4 * sd):
            span = f"between {beside(low, sd)} and {beside(high, sd)}"
            parts.append((0, f"{field.name} {'drifts' if drifts else 'may drift'} {span}"))
        else:
            value = f"{beside(rows['mean'].mean(), sd)} \N{PLUS-MINUS SIGN} {beside(sd, sd)}"
            parts.append((1, f"{field.name} is {value}"))
    named = [text for _, text in sorted(parts, key=lambda part: part[0])[:_MOST]]
    named += [f"{len(parts) - _MOST} more are given below"] * (len(parts) > _MOST)
    first = "The fit did not converge, so do not rely on this: " * (not run["converged"])
    first += f"{'' if first else 'By this calibration, '}{_listed(named)}."
    if explanation is None:
        return first
    verdicts = explanation.verdicts.query("kind == 'theta'")
    doubted = verdicts.loc[verdicts["verdict"] != DATA, "field"].tolist()
    rest = [_DELTA[v] for (kind, _), v in found.items() if kind == "delta"][:1]
    if doubted:
        names = _listed(doubted) if len(doubted) <= _MOST else f"{len(doubted)} parameters"
        rest.append(f"{'what' if rest else 'What'} is said of {names} rests on the prior")
    return f"{first} {', and '.join(rest)}." if rest else first


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))

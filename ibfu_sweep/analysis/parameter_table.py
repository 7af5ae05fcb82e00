"""The table for a paper: each parameter's value, uncertainty, drift and correlations."""

import numpy as np
import pandas as pd

from ..study.problem import Problem
from .drift import drift_summary
from .explanation import Explanation
from .findings import doubts
from .scatter import scatter_sds
from .stored_runs import StoredRuns
from .wording import beside

NUMBERS = ["value", "sd", "q025", "q975"]


def parameter_table(
    stored: StoredRuns, run: pd.Series, explanation: Explanation, averages: pd.DataFrame
) -> pd.DataFrame:
    """`averages` are draws of the parameters, each averaged over the observations."""
    problem, rows, scatter = stored.problem, [], scatter_sds(stored, run)
    draws = averages[[f"theta_{name}" for name in problem.parameters.names]]
    draws = draws.set_axis(problem.parameters.names, axis=1)
    verdicts = explanation.verdicts.query("kind == 'theta'").set_index("field")["verdict"]
    correlations = draws.corr().rename(columns="correlation[{}]".format)
    for name in problem.every_parameter:
        label = problem.label(name)
        row = {"parameter": name, "label": label.text, "unit": label.unit}
        if name in problem.knowledge.fixed:
            fixed = {"value": problem.knowledge.fixed[name], "drift": "none", "verdict": "fixed"}
            rows.append(row | fixed)
            continue
        own = draws[name]
        values = [own.mean(), own.std(), *own.quantile([0.025, 0.975])]
        found = {
            **dict(zip(NUMBERS, values, strict=True)),
            "scatter_sd": scatter.get(name, np.nan)
            * (own.mean() if name in problem.parameters.logged else 1),
            "drift": drift_summary(problem, explanation, name)
            or "none" + " found" * bool(problem.knowledge.varies.get(name, problem.inputs.names)),
            "verdict": doubts(run) + verdicts[name],
        }
        rows.append(row | found | correlations.loc[name].to_dict())
    columns = ["parameter", "label", "unit", *NUMBERS, *["scatter_sd"] * bool(scatter)]
    return pd.DataFrame(rows, columns=[*columns, "drift", "verdict", *correlations])


def in_digits(table: pd.DataFrame) -> pd.DataFrame:
    """As text. An sd has two digits, and a value ends where its sd does."""

    def cell(column: str, row: pd.Series) -> str:
        if isinstance(value := row[column], str) or np.isnan(value):
            return value if isinstance(value, str) else ""
        if column.startswith("correlation["):
            return _correlation(value)
        if np.isnan(row["sd"]):
            return f"{value:.12g}"
        return beside(value, value if column == "scatter_sd" else row["sd"])

    return pd.DataFrame({k: [cell(k, row) for _, row in table.iterrows()] for k in table})


def for_readers(table: pd.DataFrame) -> list[list[list[str]]]:
    """The rows of the values and then of the correlations, each below its headings."""
    text = in_digits(table)
    ends = [f"{a} to {b}" * bool(a) for a, b in zip(text["q025"], text["q975"], strict=True)]
    columns = {"Parameter": text["label"], "Unit": text["unit"], "Value": text["value"]}
    columns |= {"sd": text["sd"], "95% interval": pd.Series(ends)}
    columns |= {"Scatter (sd)": text["scatter_sd"]} if "scatter_sd" in text else {}
    columns |= {"Drift": text["drift"], "Verdict": text["verdict"]}
    values = pd.DataFrame({name: cells for name, cells in columns.items() if cells.any()})
    free = text[text["sd"] != ""]
    pairs = free.filter(regex=r"^correlation\[").to_numpy()
    lower = np.where(np.tri(len(free), k=-1, dtype=bool), pairs, "")
    labels = free["label"].tolist()
    below = [[label, *row[:-1]] for label, row in zip(labels[1:], lower[1:].tolist(), strict=True)]
    first = [list(values), *values.to_numpy().tolist()]
    return [first, [["Correlation", *labels[:-1]], *below]] if below else [first]


def caption(problem: Problem, run: pd.Series) -> str:
    text = f"{doubts(run)}Posterior means, standard deviations and central 95% intervals"
    text += " of the population" * bool(problem.scattered) + f", by {run['method'].upper()}."
    return text + " A parameter that may drift is averaged over the observations." * bool(
        problem.inputs.names and run["method"] != "koh"
    )


def _correlation(value: float) -> str:
    """Near 1, what matters is how far it falls short."""
    gap = 1 - abs(value)
    places = 2 if gap < 1e-12 else int(np.clip(-np.floor(np.log10(gap)), 2, 6))
    return f"{round(value, places) + 0.0:.{places}f}"

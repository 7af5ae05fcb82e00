"""What a fit found of the scatter between specimens and of the noise, in the user's units."""

import numpy as np
import pandas as pd

from ..study.problem import Problem
from .stored_runs import StoredRuns

_SUMMARY = ["mean", "q025", "q975"]


def scatter_lines(stored: StoredRuns, run: pd.Series) -> list[str]:
    """Each is a name and what was found of it. There are none without specimens or noise_along."""
    problem = stored.problem
    if not problem.scattered and not isinstance(run["noise_along"], str):
        return []
    table = stored.folder.table("hyperparameters", [run["run_id"]])
    found = dict(zip(table["name"], table[_SUMMARY].to_numpy(), strict=True))
    lines = [_scatter(problem, k, found[f"scatter_sigma[{k}]"]) for k in problem.scattered]
    for output in problem.outputs if isinstance(run["noise_along"], str) else []:
        whose = f"[{output.name}]" * problem.several
        reach = _reach(problem, run["noise_along"], found[f"noise_length{whose}"][0])
        lines.append(
            f"noise{f' in {problem.label(output.name).text}' * problem.several}: "
            f"{found[f'noise_white{whose}'][0]:.0%} of its variance is independent, and the rest "
            f"persists over {reach}"
        )
    return lines


def scatter_sds(stored: StoredRuns, run: pd.Series) -> dict[str, float]:
    """Of each parameter that scatters, in its own units, or on a log scale as a share of it."""
    if not (problem := stored.problem).scattered:
        return {}
    means = stored.folder.table("hyperparameters", [run["run_id"]]).set_index("name")["mean"]
    return {k: _width(problem, k) * means[f"scatter_sigma[{k}]"] for k in problem.scattered}


def scatter_text(problem: Problem, name: str, scaled: float) -> str:
    """Such an sd, with its unit."""
    sd, logged = scaled * _width(problem, name), name in problem.parameters.logged
    return f"{_short(100 * sd)}%" if logged else problem.label(name).amount(_short(sd))


def _width(problem: Problem, name: str) -> float:
    return np.ptp(problem.parameters.ends[:, problem.parameters.names.index(name)])


def _scatter(problem: Problem, name: str, scaled: np.ndarray) -> str:
    (mean, low, high), text = (
        (scatter_text(problem, name, k) for k in scaled),
        problem.label(name).text,
    )
    return f"scatter of {text} between specimens: sd {mean} (95% interval {low} to {high})"


def _reach(problem: Problem, name: str, scaled: float) -> str:
    inputs = problem.inputs
    length = scaled * np.ptp(inputs.ends[:, inputs.names.index(name)])
    label = (
        problem.label(name)._replace(unit="days") if name in inputs.dates else problem.label(name)
    )
    if name in inputs.logged:
        return f"about {_short(length / np.log(10))} decades of {label.text}"
    return f"about {label.amount(_short(length))} in {label.text}"


def _short(value: float) -> str:
    """Two digits, with no needless exponent."""
    return f"{float(f'{value:.2g}'):g}"

"""Warnings of parameters that lie where the simulator is undefined, or the emulator unsure."""

import json
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..store.folder import TrainedEmulator
from ..study.problem import Problem
from .wording import concerning, listed

_EDGE_REMEDY = (
    "Check the function and the data's units. If the limit is real, set `bounds` just inside it, "
    "or state it in `constraints` if it depends on other values."
)


def pulled_notes(problem: Problem, edges: Sequence[dict[str, Any]]) -> list[str]:
    """Before a fit."""
    return [
        f"The simulator is undefined where the observations point: {_beyond(problem, edges)}, "
        "and would fit them better there. The fit will lie against that edge, and may be "
        f"slow or not converge. {_EDGE_REMEDY}"
    ] * bool(edges)


def undefined_notes(problem: Problem, runs: pd.DataFrame, shown: str | None = None) -> list[str]:
    found = list(_entries(runs, "undefined_edges").values())
    if not found:
        return []
    worst = max(found, key=lambda edges: edges[0]["share"])
    share = f"{'up to ' * (len(found) > 1)}{worst[0]['share']:.0%} of the posterior"
    at = f" at {worst[0]['at']}" * bool(worst[0]["at"])
    return [
        f"Against the simulator's edge: {_beyond(problem, worst)}, and "
        f"{_some(len(found), runs)}{share}{at} lies close to that. The edge cuts the posterior "
        f"off, which may bias it or keep it from converging. {_EDGE_REMEDY}"
        + concerning(runs[runs["undefined_edges"].notna()], shown)
    ]


def gap_notes(
    problem: Problem,
    emulators: Sequence[TrainedEmulator],
    runs: pd.DataFrame,
    shown: str | None = None,
) -> list[str]:
    """Of the input that most runs put in doubt."""
    errors = {
        output.name: e.loo_rmse for output, e in zip(problem.outputs, emulators, strict=False)
    }
    doubted = []
    for run_id, departures in _entries(runs, "departures").items():
        doubted += [
            each | {"run_id": run_id}
            for each in departures
            if max(each["error"], errors[each["output"]]) > each["limit"]
        ][:1]
    if not doubted:
        return []
    places = pd.DataFrame(doubted).groupby(["parameter", "at"], sort=False).indices
    each = doubted[(alike := max(places.values(), key=len))[len(alike) // 2]]
    name, value, usual = each["parameter"], each["value"], each["usual"]
    cause = (
        f"{usual:.4g} elsewhere. That is outside its simulated values, where the emulator can "
        "only guess"
        if each["outside"]
        else f"{usual:.4g} nearby. An error of the emulator between its runs could cause that"
    )
    others = len(doubted) - len(alike)
    return [
        f"Do not trust {name} at or near {each['at']}: {_some(len(alike), runs)}it is {value:.4g} "
        f"there, and {cause}. Add simulations at that input, with {name} between those two "
        "values, and fit again."
        + f" In {others} more, another input or parameter is in such doubt." * bool(others)
        + concerning(pd.DataFrame(doubted), shown)
    ]


def _entries(runs: pd.DataFrame, column: str) -> dict[str, list[dict[str, Any]]]:
    """By run_id."""
    texts = runs.set_index("run_id")[column].dropna() if column in runs else {}
    return {run_id: json.loads(text) for run_id, text in texts.items()}


def _some(count: int, runs: pd.DataFrame) -> str:
    return "" if len(runs) == 1 else f"in {count} of {len(runs)} runs, "


def _beyond(problem: Problem, edges: Sequence[dict[str, Any]]) -> str:
    kind = "finite, positive" if any(each.log for each in problem.outputs) else "finite"
    places = listed([f"{e['parameter']} {e['side']} {e['value']:.4g}" for e in edges], "or")
    return f"it gives no {kind} value for {places}"

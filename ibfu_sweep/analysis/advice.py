"""A recommendation in words, and how far each parameter depends on it."""

import numpy as np
import pandas as pd

from ..scoring.influence import influence_columns
from ..scoring.ranking import best_run, comparable, swept
from ..scoring.recommendation import TIE_ODDS, Recommendation
from ..study.problem import Problem
from .findings import in_effect
from .stored_runs import StoredRuns
from .wording import beside, shown

_ROBUST, _FAIR = 1, 2  # in its own sds, the most that a parameter may move
_WIDER = 2  # the factor in its sd that is worth a word
_CHECKS = {"fresh_seed": "a fresh seed", "fresh_noise": "fresh noise", "holdout": "the hold-out"}


def heading(advice: Recommendation, search: dict) -> str:
    """`search` is empty for a sweep."""
    run, score = advice.run, advice.score
    words = {
        "loss": "Best settings against the known truth, and so recommended",
        "log_evidence": "Recommended",
    }.get(score, "Recommended by prediction")
    trial = f"trial {search['trial']}, " if search else ""
    value = f", {score} {run[score]:.4g}" if pd.notna(run[score]) else ""
    return f"{words} ({trial}run {run['run_id']}{value})"


def chosen_settings(problem: Problem, advice: Recommendation, runs: pd.DataFrame) -> dict[str, str]:
    """Those that vary over the runs, and bear on the one that is recommended."""
    return {k: shown(advice.run[k]) for k in in_effect(problem, advice.run, swept(runs))}


def reasons(advice: Recommendation, search: dict) -> list[str]:
    among, lines = advice.among, []
    if advice.score == "loss" and len(comparable(among)) < len(among):
        lines.append("IB runs have no delta, and are not ranked against the others.")
    elif advice.score != "loss" and len(among) > 1 and advice.by_rule:
        lines.append(_why(advice))
    if advice.score != "loss" and (best := best_run(among)) is not None:
        lines.append(
            f"Its loss against the known truth is {advice.run['loss']:.3g}, and the least of any "
            f"run's is {best['loss']:.3g}."
        )
    return lines + [
        f"With {name}: {scores_text(search[kind]['winner'])}. "
        f"At [prior]: {scores_text(search[kind]['prior'])}."
        for kind, name in _CHECKS.items()
        if search.get(kind)
    ]


def _why(advice: Recommendation) -> str:
    count, ties = len(advice.among), len(advice.equivalent) + advice.passed_over
    if advice.among["log_evidence"].isna().all() and advice.score == "log_evidence":
        return f"No run has an evidence, so it is the nearest to the plain average of all {count}."
    if advice.score != "log_evidence":
        text = (
            f"{ties} of the {count} settings predict about as well as the best, and are plausible"
        )
        alone = "Every other setting predicts clearly worse, or is far less probable."
    else:
        text = f"{ties} of the {count} settings have at least 1/{TIE_ODDS} of the best evidence"
        alone = f"Every other setting is over {TIE_ODDS} times less probable."
    if ties == 1:
        return alone
    if advice.passed_over:
        text += f". In {advice.passed_over} of them more rests on the prior, and of the rest"
    return (
        f"{text}{'' if advice.passed_over else '. Of those'}, this is the nearest to the average."
    )


def robustness(stored: StoredRuns, advice: Recommendation) -> list[str]:
    """A sentence for each parameter. Moves and sds are root mean squares over the observations."""
    runs, count = advice.supported, len(advice.supported)
    if len(advice.among) < 2:
        return []
    if count < 2:
        return [
            "The data support only this setting, so try some nearer to it to test its findings."
        ]
    own = runs["run_id"].tolist().index(advice.run["run_id"])
    curves = stored.folder.curves("fields", runs["run_id"].tolist(), ["mean", "sd"])
    thetas = ((field.name, v) for field, v in curves.items() if field.kind == "theta")
    lines = []
    for (name, (means, sds)), column in zip(thetas, influence_columns(stored.problem), strict=True):
        move = float(np.sqrt(((means - means[own]) ** 2).mean(1)).max())
        sd, widest = (spreads := np.sqrt((sds**2).mean(1)))[own], spreads.max()
        verdict = "robust" if move <= _ROBUST * sd else "fairly robust"
        verdict = "steady, but may rest on the prior" if advice.run.get(column, 0) > 1 else verdict
        label = stored.problem.label(name)
        moved, own_sd, most = (label.amount(beside(each, each)) for each in (move, sd, widest))
        text = (
            f"{label.text} is {'NOT robust' if move > _FAIR * sd else verdict}: over the {count} "
            f"settings that the data support, it moves by up to {moved}, beside its own sd of "
            f"{own_sd}"
        )
        text += f" (up to {most} under others)" * int(widest > _WIDER * sd)
        lines.append(
            text + ", so quote its band in the figure `averaged`" * int(move > _FAIR * sd) + "."
        )
    return lines


def scores_text(scores: dict) -> str:
    if scores.get("error"):
        return f"failed ({scores['error']})"
    text = ", ".join(f"{k} {v:.4g}" for k, v in scores.items() if isinstance(v, float))
    return text if scores.get("converged", True) else f"{text} (NOT CONVERGED)"

"""The findings, in sentences."""

import numpy as np
import pandas as pd

from ..scoring.effects import REST
from ..scoring.influence import CONFLICT, DATA, LIMITS
from ..scoring.ranking import best_run, swept
from ..scoring.recommendation import recommend
from .explanation import Explanation
from .stored_runs import StoredRuns

_CHECKS = {"fresh_seed": "a fresh seed", "fresh_noise": "fresh noise", "holdout": "the hold-out"}


def of_fields(stored: StoredRuns, run: pd.Series, explanation: Explanation | None) -> list[str]:
    """A few sentences for each parameter, and for delta."""
    table, lines = stored.folder.table("fields", [run["run_id"]]), []
    for (kind, field), rows in table[table["kind"] != "y"].groupby(["kind", "field"], sort=False):
        low, high, sd = rows["mean"].min(), rows["mean"].max(), rows["sd"].median()
        span = f"runs from {_beside(low, sd)} to {_beside(high, sd)}"
        span = span if high - low > 0.2 * sd else f"is about {_beside(rows['mean'].mean(), sd)}"
        text = f"The discrepancy {span} (sd about {sd:.2g})."
        if kind == "theta":
            text = f"{field} {span} (sd about {sd:.2g}), from a best estimate of "
            text += f"{run[f'best_{field}']:.4g}."
        if explanation:
            verdicts = explanation.verdicts.set_index(["kind", "field"])
            text += " " + _verdict(verdicts.loc[kind, field])
        lines.append(text)
    return lines


def _beside(value: float, sd: float) -> str:
    """With the digits that its sd leaves meaningful."""
    return f"{round(value, 1 - int(np.floor(np.log10(sd)))) + 0.0:g}" if sd > 0 else f"{value:.4g}"


def _verdict(row: pd.Series) -> str:
    if row["verdict"] == DATA:
        where = f", at {row['share_data']:.0%} of the observations" * int(row["share_data"] < 0.9)
        return (
            f"It is {DATA}{where}: the data remove {row['contraction']:.0%} of its prior variance."
        )
    if row["verdict"] == CONFLICT:
        return (
            f"It is {CONFLICT}, at {row['share_conflict']:.0%} of the observations: the data ask "
            "for more than the hyperprior allows. Check the best estimates, or shrink less."
        )
    little = f"the data remove only {row['contraction']:.0%} of its prior variance"
    little = little if row["contraction"] > 0.01 else "the data do not narrow it"
    reasons = {
        little: row["contraction"] <= LIMITS["contraction"],
        f"it moves by {row['movement_supported']:.2g} sds between settings that the data allow": (
            row["movement_supported"] > LIMITS["movement_supported"]
        ),
    }
    reason = " and ".join(filter(reasons.get, reasons)) or "it follows the hyperprior's strength"
    return f"It is {row['verdict']}: {reason}."


def of_structure(explanation: Explanation) -> list[str]:
    wording = {
        "varies": "The data support {} varying with the inputs",
        "a constant is enough": "A constant {} is enough",
        "undecided": "The data cannot tell whether {} varies with the inputs",
        "needed": "A discrepancy is needed",
        "not needed": "No discrepancy is needed",
    }
    lines = []
    for row in explanation.structure.itertuples():
        text = wording[row.answer].format(row.field)
        if row.kind == "delta" and row.answer == "undecided":
            text = "The data cannot tell whether a discrepancy is needed"
        subject = "it varies" if row.kind == "theta" else "it is"
        lines.append(f"{text} (probability that {subject}: {row.probability:.2f}).")
    if explanation.structure["approximate"].any():
        lines.append("Those probabilities are approximate, as they linearise the simulator.")
    for _, rows in explanation.directions.query("not determined").groupby("direction"):
        names = rows.loc[rows["loading"].abs() > 0.1, "parameter"].tolist()
        subject = names[0] if len(names) == 1 else f"one combination of {', '.join(names)}"
        lines.append(f"At the best estimates, the observations say nothing of {subject}.")
    return lines


def of_effects(effects: pd.DataFrame) -> list[str]:
    if effects.empty or effects["term"].nunique() <= 2:
        return []
    terms = effects[effects["term"] != REST]
    largest = terms.loc[terms.groupby(["kind", "field"], sort=False)["share"].idxmax()]
    parts = [f"{row.field} with {row.term} ({row.share:.0%})" for row in largest.itertuples()]
    return [f"What moves most with what, as a share of its variance: {'; '.join(parts)}."]


def of_choice(stored: StoredRuns, runs: pd.DataFrame) -> list[str]:
    """Which settings won, by each standard that applies."""
    lines, search = [], stored.search
    if search and stored.latest.trials:
        lines.append(
            f"The winner is trial {search['trial']}, with {scores_text(search['in_search'])}."
        )
        lines += rescored(search)
    elif len(runs) > 1 and (best := best_run(runs)) is not None:
        lines.append(f"The least loss, {best['loss']:.3g}, is at {_settings(best, runs)}.")
    if len(runs) > 1 and (advice := recommend(runs)):
        text = f"By prediction ({advice.score}), choose {_settings(advice.run, runs)}."
        if len(equal := advice.equivalent) > 1:
            text += (
                f" It is the most strongly shrunk of {len(equal)} settings that predict about as "
                f"well. Their discrepancies range from {equal['rms_delta'].min():.2g} to "
                f"{equal['rms_delta'].max():.2g} (RMS), and prediction cannot settle that."
            )
        lines.append(text)
    elif len(runs) > 1:
        lines.append("No setting is recommended by prediction. Add [cv] to the study for that.")
    return lines


def of_fit(stored: StoredRuns, run: pd.Series) -> list[str]:
    problem = stored.problem
    text = f"The fit misses the observations by {run['rmse_y']:.3g} in {problem.output} (RMS)"
    if not np.isnan(run["noise_sd"]):
        text += f", and puts the noise sd at {run['noise_sd']:.3g}{' in logs' * problem.log_output}"
    lines = [text + "."]
    if isinstance(run["cv"], str):
        lines.append(
            f"Held-out predictions miss by {run['cv_nrmse']:.1%} of the observed range, and their "
            f"95% intervals cover {run['cv_coverage_95']:.0%} of the observations."
        )
    return lines


def rescored(search: dict) -> list[str]:
    return [
        f"With {name}: {scores_text(search[kind]['winner'])}. "
        f"At [prior]: {scores_text(search[kind]['prior'])}."
        for kind, name in _CHECKS.items()
        if search.get(kind)
    ]


def scores_text(scores: dict) -> str:
    if scores.get("error"):
        return f"failed ({scores['error']})"
    text = ", ".join(f"{k} {v:.4g}" for k, v in scores.items() if isinstance(v, float))
    return text if scores.get("converged", True) else f"{text} (NOT CONVERGED)"


def _settings(run: pd.Series, runs: pd.DataFrame) -> str:
    return ", ".join(f"{name} {shown(run[name])}" for name in swept(runs))


def shown(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value).lower()

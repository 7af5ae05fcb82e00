"""The findings, in sentences."""

import numpy as np
import pandas as pd

from ..scoring.answers import RULED_OUT, STATED
from ..scoring.effects import REST
from ..scoring.influence import CONFLICT, DATA, LIMITS
from ..store.folder import Plan
from ..study.fields import Field, by_field
from ..study.problem import Problem
from ..study.settings import Settings
from .advice import chosen_settings, heading, reasons, robustness
from .drift import drift_sentence
from .explanation import Explanation, confounded
from .findings import of_output
from .scatter import scatter_lines
from .stored_runs import StoredRuns
from .wording import beside, chance, listed, shown


def of_fields(stored: StoredRuns, run: pd.Series, explanation: Explanation | None) -> list[str]:
    """A few sentences for each parameter, and for each output's delta."""
    table, lines = stored.folder.table("fields", [run["run_id"]]), []
    settings = Settings.from_columns(run, stored.problem)
    for field, rows in by_field(table[table["kind"] != "y"]):
        low, high, sd = rows["mean"].min(), rows["mean"].max(), rows["sd"].median()
        span = f"runs from {beside(low, sd)} to {beside(high, sd)}"
        span = span if high - low > 0.2 * sd else f"is about {beside(rows['mean'].mean(), sd)}"
        subject = "The discrepancy" + f" in {field.output}" * stored.problem.several
        span += f" (sd about {beside(sd, sd)})"
        text = f"{subject} {span}."
        if field.kind == "theta":
            text = f"{field.name} {span}, from {_origin(stored.problem, run, field.name)}."
        elif nothing_left(stored.problem, field, rows):
            lines.append(f"{subject} is zero: the parameters can mimic any, and so absorb it.")
            continue
        if explanation:
            verdict = explanation.verdicts[field.mask(explanation.verdicts)].iloc[0]
            rivalled = field.kind == "theta" and isinstance(run["rival_constants"], str)
            loose = confounded(explanation.influence, explanation.directions)
            is_loose = field.kind == "theta" and field.name in loose
            remedy = _remedy(stored.problem, settings, field)
            text += " " + _verdict(verdict, rivalled, is_loose, remedy)
        lines.append(text)
    return lines


def _origin(problem: Problem, run: pd.Series, name: str) -> str:
    if (prior := problem.knowledge.priors.get(name)) is None:
        return f"a best estimate of {run[f'best_{name}']:.4g}"
    low, high = map(float, prior.quantile(np.array([0.025, 0.975])))
    ends = [beside(end, (high - low) / 4) for end in (low, high)]
    return f"a stated prior of {' to '.join(ends)} (95%)"


def _remedy(problem: Problem, settings: Settings, field: Field) -> str:
    """For a conflict. It names only what bears on that field."""
    if field.kind == "delta":
        return "Check the simulator, or raise delta_sigma"
    has_field = settings.kappa_inputs(problem, field.name) is not None
    if field.name in problem.knowledge.priors:
        return "Check its prior and its units" + ", or raise kappa_sigma" * has_field
    return "Check its best estimate, or raise kappa_sigma" if has_field else "Check its range"


def nothing_left(problem: Problem, field: Field, rows: pd.DataFrame) -> bool:
    """Of a delta, after the projection: so it is with no more values than parameters."""
    scale = problem.outputs[field.number(problem)].scale
    return field.kind == "delta" and bool(rows["sd"].max() < 1e-6 * scale)


def of_sobol(table: pd.DataFrame) -> list[str]:
    """Which parameters move each output, and where one takes the lead from another."""
    lines = []
    for output, rows in table.dropna(subset="total").groupby("output", sort=False):
        overall = rows[rows["along"] == ""].sort_values("total", ascending=False)
        main, idle = overall[overall["total"] >= 0.01], overall[overall["total"] < 0.01]
        shares = [
            f"{row.parameter} ({row.total:.0%} \N{PLUS-MINUS SIGN} {max(row.total_sd, 0.01):.0%})"
            for row in main.itertuples()
        ]
        text = f"Over the parameters' ranges, {output} varies with {', '.join(shares)}"
        text += f", and hardly with {', '.join(idle['parameter'])}." if len(idle) else "."
        for along, line in rows[rows["along"] != ""].groupby("along", sort=False):
            leaders = line.loc[line.groupby(f"x_{along}", sort=False)["total"].idxmax()]
            first, last = leaders.iloc[0], leaders.iloc[-1]
            if first["parameter"] != last["parameter"]:
                text += (
                    f" {first['parameter']} leads at {along} = {shown(first[f'x_{along}'])}, "
                    f"and {last['parameter']} at {shown(last[f'x_{along}'])}."
                )
        lines.append(text)
    return lines


def of_outputs(table: pd.DataFrame) -> list[str]:
    """Which outputs inform each parameter, and any that pull it opposite ways."""
    lines = []
    for name, rows in table.groupby("parameter", sort=False) if len(table) else []:
        main = rows[rows["share"] >= min(0.1, rows["share"].max())].nlargest(4, "share")
        shares = [f"{row.output} ({row.share:.0%})" for row in main.itertuples() if row.share]
        text = f"{name} is informed by {', '.join(shares) or 'no output'}."
        up, down = (rows[rows["pull"] == way] for way in ("up", "down"))
        if len(up) and len(down):
            pair = [each.loc[each["share"].idxmax()] for each in (up, down)]
            asks = [
                f"{row['output']} alone asks for about {beside(row['estimate'], row['sd'])} "
                f"(sd {row['sd']:.2g})"
                for row in pair
            ]
            held = ", with the other parameters held" * bool(rows["others_held"].any())
            text += (
                f" {pair[0]['output']} and {pair[1]['output']} pull it opposite ways{held}: "
                f"{', and '.join(asks)}. Doubt the simulator, or the measurements, of one of them."
            )
        lines.append(text)
    return lines


def _verdict(row: pd.Series, rivalled: bool, loose: bool, remedy: str) -> str:
    if row["verdict"] == DATA:
        where = f", at {row['share_data']:.0%} of the observations" * int(row["share_data"] < 0.9)
        return (
            f"It is {DATA}{where}: the data remove {row['contraction']:.0%} of its prior variance."
        )
    if row["verdict"] == CONFLICT:
        share = row["share_conflict"]
        where = f", at {share:.0%} of the observations" * int(share < 1)
        return f"It is {CONFLICT}{where}: the data ask for more than that allows. {remedy}."
    little = f"the data remove only {row['contraction']:.0%} of its prior variance"
    little = little if row["contraction"] > 0.01 else "the data do not narrow it"
    causes = {
        "constant parameters far from the best estimates fit as well": rivalled,
        "the observations cannot tell it from another parameter": (
            loose and row["contraction"] > LIMITS["contraction"]
        ),
        little: row["contraction"] <= LIMITS["contraction"],
        f"it moves by {row['movement_supported']:.2g} sds between settings that the data allow": (
            row["movement_supported"] > LIMITS["movement_supported"]
        ),
    }
    reason = " and ".join(filter(causes.get, causes)) or "it follows the prior's strength"
    return f"It is {row['verdict']}: {reason}."


def of_structure(explanation: Explanation) -> list[str]:
    wording = {
        "varies": "The data support {} varying with the inputs",
        "a constant is enough": "A constant {} is enough",
        "undecided": "The data cannot tell whether {} varies with the inputs",
        "needed": "A discrepancy is needed",
        "not needed": "No discrepancy is needed",
    }
    table, lines = explanation.structure, []
    if stated := table.loc[table["answer"] == STATED, "field"].tolist():
        lines.append(f"{listed(stated)} {'are' if len(stated) > 1 else 'is'} {STATED}.")
    for row in table[table["answer"] != STATED].itertuples():
        if row.answer == RULED_OUT:
            lines.append("The study rules out a discrepancy.")
            continue
        drift = drift_sentence(explanation, row.field) if row.kind == "theta" else ""
        text = wording[row.answer].format(row.field)
        if row.kind == "delta" and row.answer == "undecided":
            text = "The data cannot tell whether a discrepancy is needed"
        subject = "it varies" if row.kind == "theta" else "it is"
        lines.append(f"{text} (probability that {subject}: {chance(row.probability)}).")
        lines[-1] += f" {drift}" * bool(drift)
    if "subset" in table and (count := table["subset"].iloc[0]):
        lines.append(
            f"Those probabilities are approximate: they rest on {count:,} well-spread values, "
            "and may miss a drift that only all of them would show."
        )
    elif table["approximate"].any():
        lines.append("Those probabilities are approximate, as they linearise the simulator.")
    for _, rows in explanation.directions.query("not determined").groupby("direction"):
        names = rows.loc[rows["loading"].abs() > 0.1, "parameter"].tolist()
        subject = names[0] if len(names) == 1 else f"one combination of {', '.join(names)}"
        lines.append(f"At the best estimates, the observations say nothing of {subject}.")
    return lines


def of_effects(problem: Problem, effects: pd.DataFrame) -> list[str]:
    if effects.empty or effects["term"].nunique() <= 2:
        return []
    terms = effects[effects["term"] != REST]
    largest = {field: rows.loc[rows["share"].idxmax()] for field, rows in by_field(terms)}
    parts = [f"{k.title(problem)} with {v['term']} ({v['share']:.0%})" for k, v in largest.items()]
    return [f"What moves most with what, as a share of its variance: {'; '.join(parts)}."]


def of_choice(stored: StoredRuns, plan: Plan) -> list[str]:
    if len(runs := stored.succeeded(plan)) < 2 or not (advice := stored.advice(plan)):
        return []
    search = stored.search if plan.trials else {}
    settings = ", ".join(map(" ".join, chosen_settings(stored.problem, advice, runs).items()))
    first = f"{heading(advice, search)}: {settings or 'any of the settings'}."
    return [first, *reasons(advice, search), *robustness(stored, advice)]


def of_fit(stored: StoredRuns, run: pd.Series) -> list[str]:
    problem, lines = stored.problem, []
    for output in problem.outputs:
        rmse, sd = (of_output(problem, run, key, output.name) for key in ("rmse_y", "noise_sd"))
        text = f"The fit misses the observations by {rmse:.3g} in {output.name} (RMS)"
        if not np.isnan(sd):
            size = "noise sd" if pd.isna(run["nu"]) else "scale of the noise, wild values apart,"
            text += f", and puts the {size} at {sd:.3g}{' in logs' * output.log}"
        lines.append(text + ".")
    if problem.scattered:
        lines.append("In that, each specimen has its own parameters.")
    lines += [f"The {line}." for line in scatter_lines(stored, run)]
    if isinstance(run["cv"], str):
        lines.append(
            f"Held-out predictions miss by {run['cv_nrmse']:.1%} of the observed range, and their "
            f"95% intervals cover {run['cv_coverage_95']:.0%} of the observations."
        )
    return lines

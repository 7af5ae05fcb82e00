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
from .wording import beside, chance, listed, shown, with_error


def of_fields(stored: StoredRuns, run: pd.Series, explanation: Explanation | None) -> list[str]:
    """A few sentences for each parameter, and for each output's delta."""
    table, lines = stored.folder.table("fields", [run["run_id"]]), []
    settings = Settings.from_columns(run, problem := stored.problem)
    for field, rows in by_field(table[table["kind"] != "y"]):
        low, high, sd = rows["mean"].min(), rows["mean"].max(), rows["sd"].median()
        amount = field.label(problem).amount
        span = f"has means from {beside(low, sd)} to {amount(beside(high, sd))}"
        if high - low <= 0.2 * sd:
            span = f"is about {amount(beside(rows['mean'].mean(), sd))}"
        subject = "The discrepancy" + f" in {field.label(problem).text}" * problem.several
        span += f" (sd about {amount(beside(sd, sd))})"
        text = f"{subject} {span}."
        if field.kind == "theta":
            text = f"{field.title(problem)} {span}, from {_origin(problem, run, field.name)}."
        elif nothing_left(problem, field, rows):
            lines.append(f"{subject} is zero: the parameters can mimic any, and so absorb it.")
            continue
        if explanation:
            verdict = explanation.verdicts[field.mask(explanation.verdicts)].iloc[0]
            rivalled = field.kind == "theta" and isinstance(run["rival_constants"], str)
            loose = confounded(explanation.influence, explanation.directions)
            is_loose = field.kind == "theta" and field.name in loose
            remedy = _remedy(problem, settings, field)
            text += " " + _verdict(verdict, rivalled, is_loose, remedy)
        lines.append(text)
    return lines


def _origin(problem: Problem, run: pd.Series, name: str) -> str:
    amount, best = problem.label(name).amount, run[f"best_{name}"]
    if (prior := problem.knowledge.priors.get(name)) is None:
        return f"a best estimate of {amount(f'{best:.4g}')}"
    low, high = map(float, prior.quantile(np.array([0.025, 0.975])))
    ends = [beside(end, (high - low) / 4) for end in (low, high)]
    return f"a stated prior of {amount(' to '.join(ends))} (95%)"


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


def of_sobol(problem: Problem, table: pd.DataFrame) -> list[str]:
    """Which parameters move each output, and where one takes the lead from another."""
    lines, table = [], table.assign(parameter=[problem.label(k).text for k in table["parameter"]])
    for output, rows in table.dropna(subset="total").groupby("output", sort=False):
        overall = rows[rows["along"] == ""].sort_values("total", ascending=False)
        main, idle = overall[overall["total"] >= 0.01], overall[overall["total"] < 0.01]
        shares = [
            f"{row.parameter} ({row.total:.0%} \N{PLUS-MINUS SIGN} {max(row.total_sd, 0.01):.0%})"
            for row in main.itertuples()
        ]
        name = problem.label(output).text
        text = f"Over the parameters' ranges, {name} varies with {', '.join(shares)}"
        text += f", and hardly with {', '.join(idle['parameter'])}." if len(idle) else "."
        for along, line in rows[rows["along"] != ""].groupby("along", sort=False):
            leaders = line.loc[line.groupby(f"x_{along}", sort=False)["total"].idxmax()]
            (first, last), label = leaders["parameter"].iloc[[0, -1]], problem.label(along)
            start, end = (label.amount(shown(at)) for at in leaders[f"x_{along}"].iloc[[0, -1]])
            if first != last:
                text += f" {first} leads at {label.text} = {start}, and {last} at {end}."
        lines.append(text)
    return lines


def of_outputs(problem: Problem, table: pd.DataFrame) -> list[str]:
    """Which outputs inform each parameter, and any that pull it opposite ways."""
    lines = []
    for name, own in table.groupby("parameter", sort=False) if len(table) else []:
        rows = own.assign(output=[problem.label(each).text for each in own["output"]])
        main = rows[rows["share"] >= min(0.1, rows["share"].max())].nlargest(4, "share")
        shares = [f"{row.output} ({row.share:.0%})" for row in main.itertuples() if row.share]
        label = problem.label(name)
        text = f"{label.text} is informed by {', '.join(shares) or 'no output'}."
        up, down = (rows[rows["pull"] == way] for way in ("up", "down"))
        if len(up) and len(down):
            pair = [each.loc[each["share"].idxmax()] for each in (up, down)]
            asks = [
                f"{k['output']} alone asks for {label.amount(with_error(k['estimate'], k['sd']))}"
                for k in pair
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


def of_structure(problem: Problem, explanation: Explanation) -> list[str]:
    wording = {
        "varies": "The data support {} varying with the inputs",
        "a constant is enough": "A constant {} is enough",
        "undecided": "The data cannot tell whether {} varies with the inputs",
        "needed": "A discrepancy is needed",
        "not needed": "The data speak against a discrepancy",
    }
    table, lines = explanation.structure, []
    if stated := [problem.label(k).text for k in table.loc[table["answer"] == STATED, "field"]]:
        lines.append(f"{listed(stated)} {'are' if len(stated) > 1 else 'is'} {STATED}.")
    for row in table[table["answer"] != STATED].itertuples():
        if row.answer == RULED_OUT:
            lines.append("The study rules out a discrepancy.")
            continue
        drift = drift_sentence(problem, explanation, row.field) if row.kind == "theta" else ""
        text = wording[row.answer].format(problem.label(row.field).text)
        if row.kind == "delta" and row.answer == "undecided":
            text = "The data cannot tell whether a discrepancy is needed"
        subject = "it varies" if row.kind == "theta" else "there is one"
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
        names = [problem.label(k).text for k in rows.loc[rows["loading"].abs() > 0.1, "parameter"]]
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
        label, modelled = problem.label(output.name), problem.modelled(output.name)
        miss = label.amount(f"{rmse:.3g}")
        text = f"The fit misses the observations by {miss} in {label.text} (RMS)"
        if not np.isnan(sd):
            size = "noise sd" if pd.isna(run["nu"]) else "scale of the noise, wild values apart,"
            text += (
                f", and puts the {size} at {modelled.amount(f'{sd:.3g}')}{' in logs' * output.log}"
            )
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

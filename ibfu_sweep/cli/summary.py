"""What commands print when they end."""

import shlex

import pandas as pd

from ..analysis.advice import chosen_settings, heading, reasons, robustness
from ..analysis.explanation import Explanation
from ..analysis.findings import approximation, has_rough_sds, is_approximate, of_output
from ..analysis.narrative import (
    nothing_left,
    of_effects,
    of_fields,
    of_outputs,
    of_structure,
)
from ..analysis.scatter import scatter_lines
from ..analysis.stored_runs import StoredRuns
from ..analysis.wording import beside
from ..api.status import Status
from ..cluster.logs import quoted
from ..driver.progress import duration
from ..scoring.loss import TERMS
from ..scoring.predictive import CV_SCORES
from ..study.fields import by_field


def describe_results(stored: StoredRuns, reported: bool = False) -> str:
    plan = stored.latest
    runs, lines = stored.succeeded(plan), []
    if plan.trials:
        lines += _describe_search(stored)
    elif len(plan.run_ids) > 1:
        converged = int(runs["converged"].sum()) if len(runs) else 0
        lines.append(f"{len(runs)} of {len(plan.run_ids)} runs done, {converged} converged.")
        if len(runs) and (count := runs["approximate"].notna().sum()):
            lines[-1] += f" {count} {'are' if count > 1 else 'is'} only APPROXIMATE."
    elif len(runs):
        lines += _describe_fit(stored)
    if (plan.trials or len(plan.run_ids) > 1) and len(runs):
        lines += _describe_advice(stored, runs)
    lines.append(f"Results: {stored.folder.path}")
    if len(runs) and not reported:
        lines.append(f"To see them: ibfu-sweep report {shlex.quote(str(stored.folder.path))}")
    return "\n".join(lines)


def _describe_fit(stored: StoredRuns) -> list[str]:
    (run, _), problem = stored.choose(None), stored.problem
    verdict = "converged" if run["converged"] else "DID NOT CONVERGE"
    lines = [
        f"Run {run['run_id']} {verdict}: least ESS {run['ess_min']:.0f}, "
        f"greatest R-hat {run['rhat_max']:.3f}, {run['cpu_seconds']:.1f} CPU s."
    ]
    if has_rough_sds(run.to_frame().T.infer_objects()).all():
        lines.append(f"Its sds have a Monte Carlo error of up to {run['mc_error_sd']:.0%}.")
    if not run["converged"] and run["moves"] == "hamiltonian" and isinstance(run["declined"], str):
        lines.append(f"It needed the slower, Hamiltonian moves, as {run['declined']}.")
    if is_approximate(run):
        lines.append(f"It is only APPROXIMATE: {run['approximate']}.")
    fields = stored.folder.table("fields", [run["run_id"]])
    for field, rows in by_field(fields[fields["kind"] != "y"]):
        (low, high), sd = rows["mean"].agg(["min", "max"]), rows["sd"].median()
        amount, (first, last, error) = (
            field.label(problem).amount,
            (beside(k, sd) for k in (low, high, sd)),
        )
        text = f"mean from {first} to {amount(last)} across the observations, sd about "
        text = (text if high - low > 1e-6 * sd else f"mean {amount(first)}, sd ") + amount(error)
        if not nothing_left(problem, field, rows):
            lines.append(f"  {field.title(problem)}: {text}")
    for label, value in ((problem.label(k), v) for k, v in problem.knowledge.fixed.items()):
        lines.append(f"  {label.text}: fixed at {label.amount(f'{value:.12g}')}")
    for output in problem.outputs:
        if pd.notna(sd := of_output(problem, run, "noise_sd", output.name)):
            name = "noise_sd" + f"[{output.name}]" * problem.several
            lines.append(f"  {name}: {problem.modelled(output.name).amount(f'{sd:.3g}')}")
    lines += [
        f"  {name}: {value:.3g}" for name, value in run[[*TERMS, *CV_SCORES]].dropna().items()
    ]
    lines += [f"  {line}" for line in scatter_lines(stored, run)]
    if run["loo_reliable"]:
        lines.append(f"  loo_elpd: {run['loo_elpd']:.4g} (standard error {run['loo_elpd_se']:.2g})")
    return lines


def _describe_advice(stored: StoredRuns, runs: pd.DataFrame) -> list[str]:
    if not (advice := stored.advice(plan := stored.latest)):
        return ["No run converged, so none is recommended."]
    search, path = stored.search if plan.trials else {}, stored.folder.winner_path
    settings = chosen_settings(stored.problem, advice, runs)
    lines = [f"{heading(advice, search)}:", *(f"  {k} = {v}" for k, v in settings.items())]
    lines += reasons(advice, search) + robustness(stored, advice)
    return lines + [f"As a study: {path}"] * path.exists()


def _describe_search(stored: StoredRuns) -> list[str]:
    trials, search = stored.folder.trials(), stored.search
    states = trials.loc[~trials["from_sweep"], "state"].value_counts() if len(trials) else {}
    lines = ["Trials: " + ", ".join(f"{n} {state.lower()}" for state, n in states.items())]
    if len(search.get("objectives", ())) > 1:
        lines.append(f"{trials['pareto'].sum()} are on the Pareto front. By the first objective:")
    return lines


def describe_explanation(stored: StoredRuns, explanation: Explanation) -> str:
    run, _ = stored.choose(explanation.run_id)
    lines = [f"Run {run['run_id']}{'' if run['converged'] else ', which DID NOT CONVERGE'}:"]
    if is_approximate(run):
        lines.append(f"It is only APPROXIMATE: {approximation(run['approximate'])}")
    lines += of_fields(stored, run, explanation) + of_structure(stored.problem, explanation)
    lines += of_outputs(stored.problem, explanation.outputs)
    lines += of_effects(stored.problem, explanation.effects)
    return "\n".join([*lines, f"Tables: {stored.folder.explanation_path(explanation.run_id)}"])


def describe_status(status: Status) -> str:
    lines = [
        f"{status.command or 'Nothing planned'}: {status.state}",
        f"{status.done} done ({status.unconverged} unconverged), {status.failed} failed, "
        f"{status.left} left, of {status.total}",
    ]
    if status.driver:
        lines.append(f"Driver: {status.driver}")
    if status.seconds_left is not None:
        lines.append(f"Finishing in about {duration(status.seconds_left)}")
    if status.problem:
        lines.append(f"No progress: {status.problem}")
    for job in status.jobs:
        reason = f" ({job.reason})" if job.reason else ""
        place = f" on {job.nodes}" if job.nodes else ""
        lines.append(f"  {job.role} job {job.id}: {job.state}{reason}{place}")
    if status.log:
        lines += ["The driver's log ends:", quoted(status.log)]
    if status.state == "stopped":
        lines.append("Run the same command again to resume.")
    return "\n".join(lines)

"""What commands print when they end."""

import shlex

from ..scoring.ranking import comparable, swept
from ..workflow.progress import duration
from ..workflow.results import Results
from ..workflow.status import Status


def describe_results(results: Results) -> str:
    plan = results._plan
    runs, lines = results._succeeded(plan), []
    if len(plan.run_ids) > 1:
        converged = int(runs["converged"].sum()) if len(runs) else 0
        lines.append(f"{len(runs)} of {len(plan.run_ids)} runs done, {converged} converged.")
        if (best := results.best()) is not None:
            lines.append(f"Best settings (run {best['run_id']}, loss {best['loss']:.3g}):")
            lines += [f"  {name} = {_value(best[name])}" for name in swept(runs)]
            if len(comparable(runs)) < len(runs):
                lines.append("IB runs have no delta, and are not ranked against the others.")
    elif len(runs):
        lines += _describe_fit(results)
    lines.append(f"Results: {results.path}")
    if len(runs):
        lines.append(f"To draw them: ibfu-sweep plot {shlex.quote(str(results.path))}")
    return "\n".join(lines)


def _describe_fit(results: Results) -> list[str]:
    run, _ = results._choose(None)
    verdict = "converged" if run["converged"] else "DID NOT CONVERGE"
    lines = [
        f"Run {run['run_id']} {verdict}: least ESS {run['ess_min']:.0f}, "
        f"greatest R-hat {run['rhat_max']:.3f}, {run['cpu_seconds']:.1f} CPU s."
    ]
    fields = results._folder.table("fields", [run["run_id"]])
    for (_, name), rows in fields[fields["kind"] != "y"].groupby(["kind", "field"], sort=False):
        lines.append(
            f"  {name}: mean from {rows['mean'].min():.4g} to {rows['mean'].max():.4g} "
            f"across the observations, sd about {rows['sd'].median():.2g}"
        )
    scores = run[["noise_sd", "nrmse_y", "nrmse_theta", "nrmse_delta", "loss"]].dropna()
    return lines + [f"  {name}: {value:.3g}" for name, value in scores.items()]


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
    for job in status.jobs:
        reason = f" ({job.reason})" if job.reason else ""
        lines.append(f"  {job.role} job {job.id}: {job.state}{reason}")
    if status.log:
        lines += ["The driver's log ends:", *(f"  | {line}" for line in status.log.splitlines())]
    if status.state == "stopped":
        lines.append("Run the same command again to resume.")
    return "\n".join(lines)


def _value(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value).lower()

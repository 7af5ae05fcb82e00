"""What a user must be told about their results."""

import pandas as pd

from ..scoring.ranking import best_run, swept
from ..scoring.recommendation import predictive_score
from ..store.folder import TrainedEmulator
from ..study.problem import Problem
from ..study.settings import CHOICES

_POOR_EMULATOR = 0.2  # its leave-one-out error over the sd of the simulated outputs
_EXTRAPOLATING = 0.05  # the share of the posterior outside a span
_ROUGH_SD = 0.075  # half of what the references' rule allows
_EDGE = 0.05  # the share of a setting's values, at each end, that counts as its edge


def _simulated_sd(problem: Problem) -> float:
    assert problem.simulations
    return problem.output_scale * float(problem.scale_output(problem.simulations.y).std())


def emulator_error(problem: Problem, emulator: TrainedEmulator) -> str:
    share = emulator.loo_rmse / _simulated_sd(problem)
    return f"{emulator.loo_rmse:.3g} in {problem.modelled}, or {share:.1%} of the simulated sd"


def emulator_notes(problem: Problem, emulator: TrainedEmulator | None) -> list[str]:
    if not emulator or not problem.simulations:
        return []
    if emulator.loo_rmse < _POOR_EMULATOR * _simulated_sd(problem):
        return []
    return [
        f"The emulator is poor: its leave-one-out error is {emulator_error(problem, emulator)}. "
        "The bands include its uncertainty. More simulations would narrow them."
    ]


def has_rough_sds(runs: pd.DataFrame) -> pd.Series:
    """Of converged runs, whose sds are also twice as uncertain as a normal posterior's would be."""
    limit = (2 / runs["min_ess"]).pow(0.5).clip(lower=_ROUGH_SD)
    return runs["converged"] & (runs["mc_error_sd"] > limit)


def run_notes(runs: pd.DataFrame, planned: int) -> list[str]:
    notes = []
    if len(runs) < planned:
        notes.append(
            f"{planned - len(runs)} of {planned} runs are still to do. "
            "The same command will do them."
        )
    if runs.empty:
        return notes

    def some(count: int) -> str:
        return "the run" if planned == 1 else f"{count} of {planned} runs"

    failed, ok = runs[runs["status"] == "failed"], runs[runs["status"] == "ok"]
    if len(failed):
        errors = failed["error"].value_counts().head(3)
        causes = "".join(f"\n  {count} x {error}" for error, count in errors.items())
        notes.append(f"Failed: {some(len(failed))}. --retry-failed tries again.{causes}")
    if len(unconverged := ok[~ok["converged"]]):
        folds = ", counting folds" * bool(unconverged["cv"].notna().any())
        notes.append(
            f"Not converged: {some(len(unconverged))}{folds} (least ESS "
            f"{unconverged['ess_min'].min():.0f}, greatest R-hat "
            f"{unconverged['rhat_max'].max():.2f}). Do not rely on such a run. "
            "Raise sampler.max_draws to sample for longer."
        )
    if len(rough := ok[has_rough_sds(ok)]):
        notes.append(
            f"Rough sds: in {some(len(rough))}, a heavy tail leaves a field's sds with a Monte "
            f"Carlo error of {'up to ' * (len(rough) > 1)}{rough['mc_error_sd'].max():.0%} "
            "(mc_error_sd). Raise sampler.min_ess to steady them."
        )
    if len(ok) and (count := ok["undetermined"].max()):
        notes.append(
            f"The observations say nothing of {count} combination{'s' * int(count > 1)} of the "
            "parameters, which only the prior decides: a parameter has no effect, some act alike, "
            "or there are too few observations. `ibfu-sweep explain` names them."
        )
    simulated = ok["outside_simulations"].notna().any()
    shares = ok["outside_simulations" if simulated else "outside_range"]
    if len(shares := shares[shares > _EXTRAPOLATING]):
        lead = "The emulator is extrapolating in the parameters" if simulated else "Out of range"
        span = "the simulated values" if simulated else "the parameters' ranges"
        notes.append(
            f"{lead}: in {some(len(shares))}, {'up to ' * (len(shares) > 1)}{shares.max():.0%} "
            f"of the posterior lies outside {span}."
        )
    return notes


def edge_notes(runs: pd.DataFrame) -> list[str]:
    """Of a best run that has the least or the greatest of three or more values of a setting."""
    best, score = best_run(runs), "loss"
    if best is None and (predictive := predictive_score(runs)):
        best, score = runs.loc[runs.loc[runs["converged"], predictive].idxmax()], predictive
    edges = []
    for name in [] if best is None else swept(runs):
        values = sorted(runs[name].unique())
        if best is not None and len(values) > 2 and name not in (*CHOICES, "seed"):
            place = values.index(best[name]) / (len(values) - 1)
            if min(place, 1 - place) < _EDGE:
                edges.append(f"the {'low' if place < 0.5 else 'high'} end of {name}")
    text = f"The best {score} is on the edge of the settings tried, at {' and '.join(edges)}."
    return [f"{text} A better one may lie beyond."] * bool(edges)


def noise_notes(problem: Problem, run: pd.Series) -> list[str]:
    spread = problem.output_scale * problem.scale_output(problem.observations.y).std()
    if not 0 < spread < run["noise_sd"]:
        return []
    return [
        f"The fit takes the misfit for noise: its sd, {run['noise_sd']:.3g}, exceeds that of the "
        "observations themselves. Shrink less, or give the known errors as problem.noise_sd."
    ]

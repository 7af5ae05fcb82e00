"""What a user must be told about their results."""

import pandas as pd

from ..store.folder import TrainedEmulator
from ..study.problem import Problem

_POOR_EMULATOR = 0.2  # its leave-one-out error over the sd of the simulated outputs
_EXTRAPOLATING = 0.05  # the share of the posterior outside a span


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
        notes.append(
            f"Not converged: {some(len(unconverged))} (least ESS "
            f"{unconverged['ess_min'].min():.0f}, greatest R-hat "
            f"{unconverged['rhat_max'].max():.2f}). Do not rely on such a run. "
            "Raise sampler.max_draws to sample for longer."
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

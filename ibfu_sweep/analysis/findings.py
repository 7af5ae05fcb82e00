"""What a user must be told about their results."""

import json

import numpy as np
import pandas as pd

from ..scoring.ranking import best_run, swept
from ..scoring.recommendation import predictive_score
from ..study.problem import Problem
from ..study.settings import CHOICES, MEDIANS, Settings
from .wording import listed

_EXTRAPOLATING = 0.05  # the share of the posterior outside a span
_ON_BOUND = 0.05  # likewise, at a bound
_ROUGH_SD = 0.075  # half of what the references' rule allows
_EDGE = 0.05  # the share of a setting's values, at each end, that counts as its edge


def has_rough_sds(runs: pd.DataFrame) -> pd.Series:
    """Of converged runs, whose sds are also twice as uncertain as a normal posterior's would be."""
    limit = (2 / runs["min_ess"]).pow(0.5).clip(lower=_ROUGH_SD)
    return runs["converged"] & (runs["mc_error_sd"] > limit)


def is_approximate(run: pd.Series) -> bool:
    return isinstance(run.get("approximate"), str)


def approximation(reason: str) -> str:
    """In what way a run is approximate, and what would mend that."""
    if "emulator" in reason:
        return f"{reason}. Add simulations where the posterior lies, to shrink that error."
    return (
        f"{reason}. Its bands may be too narrow. Name the inputs that count in `varies` and "
        "model.delta, or use the RBF kernel or longer lengths."
    )


def doubts(run: pd.Series) -> str:
    """With which a figure's title starts."""
    return "NOT CONVERGED. " * (not run["converged"]) + "APPROXIMATE. " * is_approximate(run)


def run_notes(runs: pd.DataFrame, planned: int, has_kappa: bool = True) -> list[str]:
    """`has_kappa` is false where the stated priors leave no parameter a field."""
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
    reasons = ok["approximate"].dropna().astype(str)
    for _, alike in reasons.groupby(reasons.str.contains("emulator")):
        first = "In one, " * (alike.nunique() > 1) or "There, " * (planned > 1)
        where = f" {some(len(alike))}. {first}" if planned > 1 else " "
        notes.append(f"Approximate:{where}{approximation(alike.iloc[0])}")
    # One run, or a few among many, may pass the limit by a little, and that changes no conclusion.
    rough = ok[has_rough_sds(ok)]
    if len(rough) > max(1, len(ok) / 4) or (rough["mc_error_sd"] > 2 * _ROUGH_SD).any():
        notes.append(
            f"Rough sds: in {some(len(rough))}, a heavy tail leaves a field's sds with a Monte "
            f"Carlo error of {'up to ' * (len(rough) > 1)}{rough['mc_error_sd'].max():.0%} "
            "(mc_error_sd). Raise sampler.min_ess to steady them."
        )
    if len(ok) and (count := ok["undetermined"].max()):
        notes.append(
            f"The observations say nothing of {count} combination{'s' * int(count > 1)} of the "
            "parameters, which only the prior decides: a parameter has no effect, some act alike, "
            "or there are too few observations. `ibfu-sweep explain` names them. Take one out, or "
            "do not quote them."
        )
    simulated = ok["outside_simulations"].notna().any()
    # Earlier releases did not judge the harm.
    shares = ok["extrapolating"].fillna(ok["outside_simulations" if simulated else "outside_range"])
    if len(shares := shares[shares > _EXTRAPOLATING]):
        most = f"{'up to ' * (len(shares) > 1)}{shares.max():.0%}"
        part = f"in {some(len(shares))}, {most} of the posterior"
        notes.append(
            f"The emulator is extrapolating in the parameters: {part} lies so far outside the "
            "simulated values that it may mislead. Add simulations there, or set `bounds`."
            if simulated
            else f"Out of range: {part} lies far outside the parameters' ranges. If you would not "
            f"believe such values, set `bounds`{', or lower kappa_sigma' * has_kappa}."
        )
    return notes


def place_notes(problem: Problem, runs: pd.DataFrame) -> list[str]:
    """Of posteriors that lie on a bound, or far from constants that fit."""
    notes: list[str] = []
    if runs.empty:
        return notes

    def some(count: int) -> str:
        return "" if len(runs) == 1 else f"in {count} of {len(runs)} runs, "

    for k, name in enumerate(problem.parameters.names):
        for end, bound in zip(("lower", "upper"), problem.bounds[:, k], strict=True):
            shares = runs.get(f"at_{end}_bound[{name}]", pd.Series(dtype=float))
            if len(shares := shares[shares > _ON_BOUND]):
                notes.append(
                    f"On a bound: {some(len(shares))}{'up to ' * (len(shares) > 1)}"
                    f"{shares.max():.0%} of the posterior has {name} at its {end} bound, "
                    f"{bound:g}. The data would allow it to go further, so check that bound."
                )
    if len(rivals := runs["rival_constants"].dropna()):
        values = ", ".join(f"{k} = {v:.3g}" for k, v in json.loads(rivals.mode()[0]).items())
        notes.append(
            f"Held by the best estimates: {some(len(rivals))}constant parameters fit as well at "
            f"{values}, far from `best` and from the posterior. If you would believe those "
            f"values, make them `best`{', or widen the priors' * bool(problem.knowledge.priors)}."
        )
    return notes


def edge_notes(problem: Problem, runs: pd.DataFrame) -> list[str]:
    """Of a best run that has the least or the greatest of three or more values of a setting."""
    best, score = best_run(runs), "loss"
    if best is None and (predictive := predictive_score(runs)):
        best, score = runs.loc[runs.loc[runs["converged"], predictive].idxmax()], predictive
    edges = []
    for name in [] if best is None else in_effect(problem, best, swept(runs)):
        values = sorted(runs[name].unique())
        if best is not None and len(values) > 2 and name not in (*CHOICES, "seed"):
            place = values.index(best[name]) / (len(values) - 1)
            if min(place, 1 - place) < _EDGE:
                edges.append(f"the {'low' if place < 0.5 else 'high'} end of {name}")
    text = f"The best {score} is on the edge of the settings tried, at {' and '.join(edges)}."
    return [f"{text} A better one may lie beyond, so extend them."] * bool(edges)


def in_effect(problem: Problem, run: pd.Series, names: list[str]) -> list[str]:
    """Those of these settings that bear on the run."""
    idle = set(MEDIANS) - set(Settings.from_columns(run, problem).medians_in_effect(problem))
    return [name for name in names if name.removesuffix("_spread") not in idle]


def idle_notes(problem: Problem, runs: pd.DataFrame) -> list[str]:
    """Of settings that are swept, and bear on no run."""
    if len(runs) < 2:
        return []
    names, kinds = swept(runs), runs.drop_duplicates(["method", "delta"])
    used = {name for _, run in kinds.iterrows() for name in in_effect(problem, run, names)}
    text = listed(idle := [name for name in names if name not in used], "or")
    return [
        f"No effect: this model has no field for {text} to act on, so nothing is gained "
        "by sweeping it."
    ] * bool(idle)


def of_output(problem: Problem, run: pd.Series, column: str, output: str) -> float:
    """A score of one output. It is NaN if the run has none."""
    return float(run.get(f"{column}[{output}]" if problem.several else column, "nan"))


def noise_notes(problem: Problem, run: pd.Series) -> list[str]:
    notes, observed = [], problem.observations
    sigmas = in_effect(problem, run, ["kappa_sigma", "delta_sigma"])
    remedy = f"Raise {listed(sigmas, 'or')}" if sigmas else "Check the priors, allow a discrepancy"
    for j, output in enumerate(problem.outputs):
        own, sd = observed.output == j, of_output(problem, run, "noise_sd", output.name)
        spread = output.scale * problem.transform(j).scale(observed.y[own]).std()
        if observed.sides[own].any():
            continue  # limits hide how widely the values spread
        # At a single input, the observations' own sd is just the noise.
        if 0 < spread < sd and len(np.unique(problem.inputs.encode(observed.x[own]), axis=0)) > 1:
            notes.append(
                f"The fit takes the misfit {f'in {output.name} ' * problem.several}for noise: its "
                f"sd, {sd:.3g}, exceeds that of the observations themselves. {remedy}, "
                "or give the known errors as problem.noise_sd."
            )
    return notes

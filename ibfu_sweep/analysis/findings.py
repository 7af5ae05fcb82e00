"""What a user must be told about their results."""

import json

import numpy as np
import pandas as pd
from scipy.special import bdtr

from ..engine.assessment import steady_sd_error
from ..scoring.ranking import swept
from ..scoring.recommendation import Recommendation
from ..study.problem import Problem
from ..study.settings import CHOICES, MEDIANS, Settings
from .wording import concerning, listed

_EXTRAPOLATING = 0.05  # the share of the posterior outside a span
_ON_BOUND = 0.05  # likewise, at a bound
_POOR_COVER, _BY_CHANCE = 0.88, 0.05  # a share, and the probability of one so low
_EDGE = 0.05  # the share of a setting's values, at each end, that counts as its edge
_LEVEL = 0.01  # of the least loss, within which it has levelled off


def has_rough_sds(runs: pd.DataFrame) -> pd.Series:
    """Of converged runs, whose sds are also twice as uncertain as a normal posterior's would be."""
    return runs["converged"] & (runs["mc_error_sd"] > steady_sd_error(runs["min_ess"]))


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


def run_notes(
    runs: pd.DataFrame, planned: int, has_kappa: bool = True, shown: str | None = None
) -> list[str]:
    """`has_kappa` is false where the stated priors leave no parameter a field.

    `shown` is the id of the run that is shown, if there are several.
    """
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
            f"Raise sampler.max_draws to sample for longer.{concerning(unconverged, shown)}"
        )
    reasons = ok["approximate"].dropna().astype(str)
    for _, alike in reasons.groupby(reasons.str.contains("emulator")):
        first = "In one, " * (alike.nunique() > 1) or "There, " * (planned > 1)
        where = f" {some(len(alike))}. {first}" if planned > 1 else " "
        text = approximation(alike.iloc[0]) + concerning(ok.loc[alike.index], shown)
        notes.append(f"Approximate:{where}{text}")
    # A few runs that are not shown, or one that passes the limit by a little, change no conclusion.
    rough = ok[has_rough_sds(ok)]
    own = rough[rough["run_id"] == shown] if shown else rough
    badly = own["mc_error_sd"] > 2 * steady_sd_error(own["min_ess"])
    if len(rough) > max(1, len(ok) / 4) or badly.any():
        notes.append(
            f"Rough sds: in {some(len(rough))}, a heavy tail leaves a field's sds with a Monte "
            f"Carlo error of {'up to ' * (len(rough) > 1)}{rough['mc_error_sd'].max():.0%} "
            "(mc_error_sd). Quote the 95% intervals, which such a tail hardly moves, or raise "
            f"sampler.min_ess and sampler.max_draws.{concerning(rough, shown)}"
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
        notes[-1] += concerning(ok.loc[shares.index], shown)
    return notes


def place_notes(problem: Problem, runs: pd.DataFrame, shown: str | None = None) -> list[str]:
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
                    + concerning(runs.loc[shares.index], shown)
                )
    if len(rivals := runs["rival_constants"].dropna()):
        values = ", ".join(f"{k} = {v:.3g}" for k, v in json.loads(rivals.mode()[0]).items())
        notes.append(
            f"Held by the best estimates: {some(len(rivals))}constant parameters fit as well at "
            f"{values}, far from `best` and from the posterior. If you would believe those "
            f"values, make them `best`{', or widen the priors' * bool(problem.knowledge.priors)}."
            + concerning(runs.loc[rivals.index], shown)
        )
    return notes


def edge_notes(problem: Problem, advice: Recommendation) -> list[str]:
    """Of a setting with three or more values, where only its least or its greatest will do."""
    runs, good, edges = advice.among, advice.equivalent, []
    if advice.score == "loss":
        good = runs[runs["loss"].between(least := advice.run["loss"], (1 + _LEVEL) * least)]
    for name in in_effect(problem, advice.run, swept(runs)):
        values = sorted(runs[name].unique())
        if len(values) > 2 and name not in (*CHOICES, "seed"):
            places = np.searchsorted(values, good[name]) / (len(values) - 1)
            ends = {"low": places.max() < _EDGE, "high": places.min() > 1 - _EDGE}
            edges += [f"the {end} end of {name}" for end in filter(ends.get, ends)]
    text = f"The best {advice.score} is on the edge of the settings tried, at {listed(edges)}."
    return [f"{text} A better one may lie beyond, so extend them."] * bool(edges)


def coverage_notes(run: pd.Series, count: int) -> list[str]:
    """Of a run whose 95% bands hold fewer of so many held-out values than chance explains."""
    inside = round((share := run["cv_coverage_95"]) * count)
    if share >= _POOR_COVER or bdtr(inside, count, 0.95) > _BY_CHANCE:
        return []
    return [
        f"The bands are too narrow: the 95% intervals of the run shown hold only {inside} of the "
        f"{count} held-out values ({share:.0%}). Do not quote its uncertainties as they are. Look "
        "at the `held_out` figure for a wild value or a region that is missed, and try looser "
        "hyperpriors."
    ]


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

"""Rules that end a sweep in one answer, compared on the sweeps that `swept.py` has made.

    python benchmarks/rules.py [seed ...]

A rule's error is its RMSE against reality over that of the one fit that `init` sets up, as a
geometric mean. Its cover is the share of reality within its 95% band, and the least in any sweep.
"""

import sys

import numpy as np
import pandas as pd
from measure import everyday, heading, row
from scipy.stats import norm
from swept import GRIDS, SEEDS, folder_of

from ibfu_sweep.analysis.decision import recommend
from ibfu_sweep.analysis.stored_runs import StoredRuns
from ibfu_sweep.scoring.ranking import nearest_run
from ibfu_sweep.scoring.recommendation import evidence_weights


def tightest_tie(runs):
    """Within one standard error of the best total."""
    best = runs.loc[runs["cv_elpd"].idxmax()]
    tied = runs[runs["cv_elpd"] >= best["cv_elpd"] - best["cv_elpd_se"]]
    slopes = (tied[f"{k}_sigma"] / tied[f"{k}_length"].clip(upper=10) for k in ("kappa", "delta"))
    return tied.loc[(next(slopes) * next(slopes)).idxmin()]


def choices(stored):
    """Each rule's weights, by run_id."""
    runs = stored.succeeded(stored.latest).query("converged")
    unvalidated = runs.assign(cv_elpd=np.nan)
    single = {
        "Least in-sample RMSE": runs.loc[runs["rmse_y"].idxmin()],
        "Nearest to `[prior]`": nearest_run(runs, stored.latest.reference),
        "Greatest evidence": runs.loc[runs["log_evidence"].idxmax()],
        "**Recommended**": recommend(stored.folder, stored.problem, unvalidated).run,
    }
    if runs["cv_elpd"].notna().all():
        single |= {
            "Best `cv_elpd`": runs.loc[runs["cv_elpd"].idxmax()],
            "Tightest within the best total's standard error": tightest_tie(runs),
            "**Recommended, with `[cv]`**": stored.advice(stored.latest).run,
        }
    averages = {
        "Average, evenly": np.full(len(runs), 1 / len(runs)),
        "Average, by evidence": evidence_weights(runs["log_evidence"].to_numpy(float)),
    }
    found = {rule: pd.Series(weights, runs["run_id"]) for rule, weights in averages.items()}
    return found | {rule: pd.Series(1.0, [run["run_id"]]) for rule, run in single.items()}


def judged(folder, weights=None):
    """The RMSE and the cover of a mixture of runs. Each is taken as normal, to be mixed."""
    table, reality = (
        pd.read_parquet(folder / "predictions.parquet"),
        pd.read_csv(folder / "new.csv"),
    )
    weights = pd.Series(1.0, table["run_id"].unique()) if weights is None else weights
    means, sds = (
        table.pivot(index="run_id", columns="site", values=key).loc[weights.index].to_numpy()
        for key in ("mean", "sd")
    )
    shares, reality = weights.to_numpy(), reality["reality"].to_numpy()
    places = shares @ norm.cdf(reality, means, sds)
    return np.sqrt(np.mean((shares @ means - reality) ** 2)), np.mean(np.abs(places - 0.5) < 0.475)


def scores(seeds):
    for name in everyday.PROBLEMS:
        for seed in seeds:
            made = [k for k in GRIDS if (folder_of(k, name, seed) / "predictions.parquet").exists()]
            if "broad" not in made:
                continue
            default, cover = judged(folder_of("broad", name, seed))
            for grid in made[1:]:
                yield grid, "The broad default, with no sweep", 1.0, cover
                folder = folder_of(grid, name, seed)
                for rule, weights in choices(StoredRuns(folder / "out")).items():
                    error, own = judged(folder, weights)
                    yield grid, rule, error / default, own


def cells(own):
    logs, cover = np.log(own["error"]), own["cover"]
    error = f"{np.exp(logs.mean()):.2f}" + f" ± {logs.sem():.2f}" * bool(logs.any())
    return f"{error} ({own['error'].max():.2f})", f"{cover.mean():.0%} ({cover.min():.0%})"


if __name__ == "__main__":
    found = scores(list(map(int, sys.argv[1:])) or SEEDS)
    table = pd.DataFrame(found, columns=["grid", "rule", "error", "cover"])
    for each_grid, of_grid in table.groupby("grid", sort=False):
        heading(f"Rule, on the grid `{each_grid}`", "Sweeps", "Error (worst)", "Cover (least)")
        for each_rule, of_rule in of_grid.groupby("rule", sort=False):
            row(each_rule, len(of_rule), *cells(of_rule))

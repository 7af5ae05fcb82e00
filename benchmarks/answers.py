"""How good the default answer is: `init`, `fit` and `predict`, with nothing edited.

    python benchmarks/answers.py [seed ...]

The error is the RMSE against reality, over that of least squares on the true simulator plus a GP.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import everyday, heading, row
from scipy.stats import gmean, norm

import ibfu_sweep


def answer(name, folder):
    """The scores of the tables in a folder."""
    tables = {role: folder / f"{role}.csv" for role in ("observations", "simulations")}
    started = ibfu_sweep.init(folder / "study", **tables)
    results = ibfu_sweep.fit(started.path, folder / "out", progress=False)
    run, reality = results.runs.iloc[0], pd.read_csv(folder / "new.csv")["reality"].to_numpy()
    bands = ibfu_sweep.predict(results, folder / "new.csv", measurement=True)
    y, reading = (bands[bands["kind"] == kind] for kind in ("y", "measurement"))
    gaps, noise_sd = y["mean"].to_numpy() - reality, everyday.PROBLEMS[name].noise_sd
    low, high = norm.cdf(reading[["q025", "q975"]].to_numpy().T, reality, noise_sd)
    return {
        "problem": name,
        "error": np.linalg.norm(gaps) / np.linalg.norm(everyday.baseline(name, folder) - reality),
        "noise": run["noise_sd"] / noise_sd,
        "cover": np.mean(high - low),  # the chance that a new measurement falls within its band
        "converged": run["converged"],
        "seconds": run["cpu_seconds"],
    }


def show(label, scores):
    means = (f"{gmean(scores[name]):.2f}" for name in ("error", "noise"))
    converged, seconds = f"{scores['converged'].sum()} of {len(scores)}", scores["seconds"]
    cost = f"{gmean(seconds):.1f} ({seconds.max():.1f})"
    row(label, *means, f"{scores['cover'].mean():.1%}", converged, cost)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    seeds, found = list(map(int, sys.argv[1:])) or [101, 102, 103], []
    heading("Problem", "Error", "Noise over the true", "Cover", "Converged", "CPU s (the most)")
    for problem in everyday.PROBLEMS:
        for seed in seeds:
            with tempfile.TemporaryDirectory() as scratch:
                found.append(answer(problem, everyday.write(problem, Path(scratch), seed)))
        show(f"`{problem}`", pd.DataFrame(found[-len(seeds) :]))
    table = pd.DataFrame(found)
    show("The first six", table[table["problem"].isin(everyday.SIX)])
    show("All twelve", table)

"""This checkout beside a release: do the same seeds give the same tables, and at what cost?

    python benchmarks/release.py COMMIT [job ...]

Each job runs through the public API, in a process of its own, under the two in turn.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import REFERENCE, ROOT, heading, row, ten_parameter_study, unpack

import ibfu_sweep
from ibfu_sweep.guessing import synthetic

ROUNDS = 2
STUDY1, STUDY2 = ROOT / "studies" / "study1.toml", ROOT / "studies" / "study2.toml"
MANY = {"problem.observations": synthetic.observations("study1", 1, 400), "problem.truth": None}
NARROW = {"delta_sigma": [0.09, 0.095, 0.1, 0.105, 0.11]}
JOBS = {
    "fit": ("fit", STUDY1, {}),
    "fit-koh": ("fit", REFERENCE / "study1-koh", {}),
    # Hamiltonian paths amplify rounding until the chains part, so the cap keeps the work equal.
    "fit-nonlinear": ("fit", REFERENCE / "nonlinear", {"sampler.max_draws": 3200}),
    "fit-400-inputs": ("fit", STUDY1, MANY),
    "fit-10-parameters": ("fit", ten_parameter_study(40), {"sampler.min_ess": 100}),
    "fit-algorithm1": ("fit", STUDY1, {"sampler": {"algorithm": "algorithm1", "max_draws": 1600}}),
    "direct": ("sweep", STUDY2, {"sweep.grid": {"method": ["ibfu", "ib"], "seed": range(6)}}),
    "cross-validated": ("sweep", STUDY1, {"sweep.grid": {"seed": [1, 2]}, "cv.folds": 3}),
    "pooled": ("sweep", ROOT / "studies" / "study2-grid.toml", {"sweep.grid.kappa_length": 0.4}),
    "pooled-mbar": (
        "sweep",
        REFERENCE / "study1-koh",
        {"sweep": {"strategy": "pooled", "grid": NARROW}},
    ),
    "search": ("optimize", STUDY1, {"optimize.trials": 12}),
}


def do(job, out):
    command, source, overrides = JOBS[job]
    study = ibfu_sweep.load_study(source, overrides)
    results = getattr(ibfu_sweep, command)(study, out, workers=1, progress=False)
    if job in ("fit", "fit-koh", "fit-400-inputs"):
        ibfu_sweep.explain(results)
        ibfu_sweep.predict(results, pd.DataFrame({"x": [2.5, 11]})).to_parquet(out / "new.parquet")
        posterior = ibfu_sweep.to_arviz(results)["posterior"].to_dataset().mean(["chain", "draw"])
        posterior.to_dataframe().to_parquet(out / "exported.parquet")


def timed(code, job, out):
    """The wall seconds of the whole process, and the CPU seconds of its runs."""
    started, environment = time.monotonic(), os.environ | {"PYTHONPATH": str(code)}
    arguments = [sys.executable, __file__, "--do", job, out]
    subprocess.run(arguments, env=environment, check=True, stderr=subprocess.DEVNULL)
    return time.monotonic() - started, pd.read_parquet(out / "runs.parquet")["cpu_seconds"].sum()


def difference(old, new):
    """The greatest in any number, over the size of its column. Any other is infinite."""
    worst = 0.0
    for path in old.rglob("*.parquet"):
        theirs = pd.read_parquet(path).drop(columns="cpu_seconds", errors="ignore")
        ours = pd.read_parquet(new / path.relative_to(old))[list(theirs)]
        numbers = list(theirs.select_dtypes("float"))
        labels = [each.drop(columns=numbers) for each in (theirs, ours)]
        if not labels[0].equals(labels[1]) or not theirs.isna().equals(ours.isna()):
            return np.inf
        # A column that is zero but for rounding, such as an exact emulator's share, has no size.
        sizes = theirs[numbers].abs().max().clip(lower=1e-6)
        gaps = (theirs[numbers] - ours[numbers]).abs().max() / sizes
        worst = max(worst, gaps.fillna(0).max())
    return worst


def gap(old, new):
    """The RMS difference between the fields' means, in posterior sds."""
    theirs, ours = (pd.read_parquet(each / "fields.parquet") for each in (old, new))
    both = theirs.merge(ours, on=["run_id", "field", "site"])
    return np.sqrt((((both["mean_x"] - both["mean_y"]) / both["sd_x"]) ** 2).mean())


def compare(commit, jobs, scratch):
    unpack(commit, scratch)
    costs = ["CPU s: release, here", "Wall s: release, here"]
    heading("Job", "`moves`", "Greatest difference", "RMS gap in sds", *costs)
    for job in jobs:
        outs = [[scratch / f"{job}-{side}-{n}" for side in ("old", "new")] for n in range(ROUNDS)]
        times = [
            [timed(code, job, out) for code, out in zip((scratch, ROOT), pair, strict=True)]
            for pair in outs
        ]
        wall, cpu = (f"{old:.1f}, {new:.1f}" for old, new in np.min(times, axis=0).T)
        moves = ", ".join(pd.read_parquet(outs[0][1] / "runs.parquet")["moves"].unique())
        row(job, moves, f"{difference(*outs[0]):.0e}", f"{gap(*outs[0]):.1g}", cpu, wall)


if __name__ == "__main__":
    if sys.argv[1] == "--do":
        do(sys.argv[2], Path(sys.argv[3]))
    else:
        with tempfile.TemporaryDirectory() as folder:
            compare(sys.argv[1], sys.argv[2:] or JOBS, Path(folder))

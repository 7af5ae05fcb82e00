"""The cost of everyday problems, here and under a release.

    python benchmarks/everyday.py COMMIT [part ...] [problem ...]

Both sides get the same study, at the default hyperprior and ESS. The release would take days over
the grids, so its cost is that of direct fits at a random sample of the points. Each kappa_length of
a grid has pools of its own, so a few of them stand for the whole, on both sides.
"""

import itertools
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import ROOT, everyday, heading, row, sweep, unpack
from pooling import LIMIT, disagreement
from scipy.stats import gmean

import ibfu_sweep
from ibfu_sweep.study.settings import MEDIANS

SEEDS = (101, 102, 103)
PAPER = dict(zip(MEDIANS, [(0.1, 100), (0.02, 1), (0.03, 1), (0.02, 1)], strict=True))
STARTER = dict(zip(MEDIANS, [(0.7, 6), (0.05, 0.3), (0.2, 0.8), (0.015, 0.15)], strict=True))
SAMPLED, CHECKED = 6, 10  # points of a grid: for the release's cost, and for our accuracy


def command(code, *arguments):
    """The wall seconds of a whole process, under the package in the folder `code`."""
    started, environment = time.monotonic(), os.environ | {"PYTHONPATH": str(code)}
    whole = [sys.executable, "-P", "-m", "ibfu_sweep", *map(str, arguments)]
    done = subprocess.run(whole, env=environment, capture_output=True, text=True)
    assert done.returncode in (0, 1) and "Traceback" not in done.stderr, done.stderr
    return time.monotonic() - started


def fresh():
    return Path(tempfile.mkdtemp(dir=SCRATCH))


def direct(code, study, points=None, extra=""):
    """The runs of direct fits at those points, or else at the study's [prior]."""
    blocks = [{"seed": 1}] if points is None else points[list(MEDIANS)].to_dict("records")
    inline = (", ".join(f"{k} = {json.dumps(v)}" for k, v in each.items()) for each in blocks)
    grid, out = ", ".join(f"{{{each}}}" for each in inline), fresh()
    settings = [f"sweep.grid=[{grid}]", "sweep.strategy=direct", *[extra] * bool(extra)]
    command(code, "sweep", study, "--out", out, "--workers", 1, *(f"--set={s}" for s in settings))
    return pd.read_parquet(out / "runs.parquet")


def timed(function, *arguments, **options):
    """All its CPU time here, the emulator's and the driver's included."""
    started = time.process_time()
    return function(*arguments, cluster="serial", **options), time.process_time() - started


def axes(ends, steps, lengths=slice(None)):
    grid = {name: np.geomspace(*pair, steps).round(6) for name, pair in ends.items()}
    return {k: (v[lengths] if k == "kappa_length" else v).tolist() for k, v in grid.items()}


def study_of(name, seed=SEEDS[0], runs=None):
    return everyday.write(name, fresh(), seed, runs)


def fit(names):
    heading("Problem", "CPU s: release", "Here", "Ratio", "The dearest here", "Converged: each")
    ratios = []
    for name in names:
        studies = [study_of(name, seed) for seed in SEEDS]
        old, new = (pd.concat([direct(code, s) for s in studies]) for code in (RELEASE, ROOT))
        costs = [gmean(each["cpu_seconds"]) for each in (old, new)]
        ratios.append(costs[0] / costs[1])
        cells = (f"{v:.1f}" for v in (*costs, ratios[-1], new["cpu_seconds"].max()))
        row(f"`{name}`", *cells, f"{old['converged'].sum()}, {new['converged'].sum()}")
    paper = (direct(c, ROOT / "studies" / "study1.toml")["cpu_seconds"][0] for c in (RELEASE, ROOT))
    print(
        "\nThe ratios' geometric mean is {:.1f}. Study 1: {:.1f} and {:.1f} CPU s.".format(
            gmean(ratios), *paper
        )
    )


def accuracy(study, results, overrides):
    """How many of a sample of the pooled runs agree with long direct fits, and the widest gap."""
    pooled = results.runs.query("strategy == 'pooled'")
    points = pooled.sample(min(CHECKED, len(pooled)), random_state=0)[list(MEDIANS)]
    longer = {
        "sampler.min_ess": 2000,
        "sweep": {"strategy": "direct", "grid": points.to_dict("records")},
    }
    gaps = disagreement(results, sweep(study, fresh(), overrides | longer, cluster="serial"))
    return f"{(gaps <= LIMIT).sum()} of {len(gaps)} ({gaps.max():.2f})"


def counts(runs):
    return f"{(runs['strategy'] == 'pooled').mean():.0%}", f"{runs['converged'].mean():.0%}"


def grid(names):
    """The paper's 1296 points, by two of its six kappa_lengths."""
    heading("Problem", "CPU s: release", "Here", "Ratio", "Pooled", "Converged", "Agree (widest)")
    for name in names:
        study, overrides = study_of(name), {"sweep.grid": axes(PAPER, 6, [1, 4])}
        results, seconds = timed(sweep, study, fresh(), overrides)
        sample = results.runs.sample(SAMPLED, random_state=0)
        old, new = 1296 * direct(RELEASE, study, sample)["cpu_seconds"].mean(), 3 * seconds
        cells = (f"{v:.0f}" for v in (old, new, old / new))
        row(f"`{name}`", *cells, *counts(results.runs), accuracy(study, results, {}))


def broad(names):
    """All 1296 points over the ranges that `init` writes, at its hyperprior, which is new."""
    heading("Problem", "CPU s", "Pooled", "Converged", "Agree (widest)")
    for name in names:
        study, prior = study_of(name), {"prior.preset": "broad"}
        results, seconds = timed(sweep, study, fresh(), prior | {"sweep.grid": axes(STARTER, 6)})
        row(f"`{name}`", f"{seconds:.0f}", *counts(results.runs), accuracy(study, results, prior))


def validated(names):
    """625 points with five folds, by the middle kappa_length. A fold is taken to cost a fit."""
    heading("Problem", "CPU s: release", "Here", "Ratio", "Pooled", "Converged")
    for name in names:
        study, overrides = study_of(name), {"sweep.grid": axes(PAPER, 5, [2]), "cv.folds": 5}
        results, seconds = timed(sweep, study, fresh(), overrides)
        sample = results.runs.sample(SAMPLED, random_state=0)
        old, new = 625 * 6 * direct(RELEASE, study, sample)["cpu_seconds"].mean(), 5 * seconds
        row(f"`{name}`", *(f"{v:.0f}" for v in (old, new, old / new)), *counts(results.runs))


def trials(names):
    """Each has five folds, and a fold is taken to cost a fit."""
    heading("Problem", "CPU s: release", "Here", "Ratio")
    for name in names:
        study = study_of(name)
        loaded = ibfu_sweep.load_study(study, {"optimize.trials": 150})
        results, new = timed(ibfu_sweep.optimize, loaded, fresh(), progress=False)
        sample = results.trials.sample(SAMPLED, random_state=0)
        old = 150 * 6 * direct(RELEASE, study, sample)["cpu_seconds"].mean()
        row(f"`{name}`", f"{old:.0f}", f"{new:.0f}", f"{old / new:.1f}")


def large(_):
    """`flow` has two inputs and four parameters."""
    heading("Hyperprior", "Seed", "CPU s, emulator included", "Converged")
    for prior, seed in itertools.product([{}, {"preset": "broad"}], SEEDS):
        study = ibfu_sweep.load_study(study_of("flow", seed, 3000), {"prior": prior})
        results, seconds = timed(ibfu_sweep.fit, study, fresh(), progress=False)
        row(prior.get("preset", "default"), seed, f"{seconds:.0f}", results.runs["converged"][0])


def process(_):
    study = study_of("machine")
    rounds = [
        [command(c, "fit", study, "--out", fresh()) for c in (RELEASE, ROOT)] for _ in range(7)
    ]
    print(
        "\nWall s of `fit`: {:.1f} under the release, and {:.1f} here.".format(
            *np.median(rounds, 0)
        )
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {f.__name__: f for f in (fit, grid, broad, validated, trials, large, process)}
    chosen = [parts[each] for each in sys.argv[2:] if each in parts] or parts.values()
    with tempfile.TemporaryDirectory() as SCRATCH:
        unpack(sys.argv[1], RELEASE := fresh())
        for part in chosen:
            part([each for each in sys.argv[2:] if each not in parts] or list(everyday.SIX))

"""Do a measurement's bands hold new specimens, and do proposed experiments say more?

    python benchmarks/using.py [specimens] [proposals]

`answers.py` has the bands of the everyday problems.
"""

import importlib
import logging
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from measure import everyday, heading, row

import ibfu_sweep
from ibfu_sweep.engine.kernels import coarse_to_fine

laboratories = importlib.import_module("tests.support.laboratories")
NEW_SPECIMENS, EXPERIMENTS, FIRST_SITES, SEEDS = 150, 4, 7, (101, 102, 103)


def fitted(study):
    return ibfu_sweep.fit(study, tempfile.mkdtemp(dir=SCRATCH), cluster="serial", progress=False)


def covers(count, points, seed):
    """The shares of new specimens' readings within the band for one, and within that of y."""
    rng = np.random.default_rng([count, points, seed])
    whole = laboratories.curves(rng, laboratories.voce, count + NEW_SPECIMENS, points)
    seen, new = whole.observed[: count * points], whole.observed[count * points :]
    results = fitted(laboratories.study_of(whole._replace(observed=seen)))
    new = new.groupby("specimen").sample(1, random_state=seed)
    bands, y = ibfu_sweep.predict(results, new, measurement=True), new["stress"].to_numpy()
    kinds = (bands[bands["kind"] == kind] for kind in ("measurement", "y"))
    shares = [np.mean((each["q025"] <= y) & (y <= each["q975"])) for each in kinds]
    return *shares, results.runs["converged"][0]


def specimens():
    heading("Specimens", "Points on each", "Data sets", "Converged", "Cover", "By the band of y")
    for count, points, sets in [(4, 8, 16), (10, 8, 12), (6, 200, 20)]:
        table = pd.DataFrame([covers(count, points, seed) for seed in range(sets)])
        cover = f"{table[0].mean():.1%} ± {table[0].sem():.1%}"
        row(count, points, sets, table[2].sum(), cover, f"{table[1].mean():.0%}")


def size(results, at):
    """The log of the parameters' generalised sd, averaged over those inputs."""
    draws = ibfu_sweep.draws(results, at, 2000).set_index("site").filter(like="theta_")
    each = [np.linalg.slogdet(own.cov())[1] for _, own in draws.groupby("site")]
    return np.mean(each) / (2 * draws.shape[1])


def evenly(inputs):
    """From end to end of one input, or as far apart as they can be."""
    scaled = ((inputs - inputs.min()) / np.ptp(inputs, axis=0)).to_numpy()
    if scaled.shape[1] > 1:
        return coarse_to_fine(scaled)[1 : EXPERIMENTS + 1]
    return np.abs(scaled - np.linspace(0, 1, EXPERIMENTS)).argmin(0)


def shrinkage(name, seed):
    """After the proposed experiments, and after even ones. Both get the same errors.

    The noise is known, and the simulator is the function, so that only the design differs.
    """
    problem, folder = everyday.PROBLEMS[name], everyday.write(name, SCRATCH / name, seed)
    observed, new = (pd.read_csv(folder / f"{stem}.csv") for stem in ("observations", "new"))
    inputs, observed = new.drop(columns="reality"), observed.sample(FIRST_SITES, random_state=seed)
    errors = np.random.default_rng(seed).normal(0, problem.noise_sd, EXPERIMENTS)
    section = tomllib.loads((folder / "study.toml").read_text())["problem"]
    section |= {"simulations": None, "noise_sd": problem.noise_sd}
    section["simulator"] = lambda x, theta: problem.eta(*x.T, *theta.T)

    def after(rows):
        more = inputs.iloc[rows].assign(y=new["reality"].iloc[rows] + errors[: len(rows)])
        both = pd.concat([observed, more], ignore_index=True)
        return fitted({"problem": section | {"observations": both}, "prior": {"preset": "broad"}})

    first, at = after([]), inputs[:10]
    proposed = ibfu_sweep.propose(first, inputs, EXPERIMENTS)["site"].to_numpy()
    return np.array([size(after(rows), at) for rows in (proposed, evenly(inputs))]) - size(
        first, at
    )


def proposals():
    heading("Problem", "Sd after the proposed, over that before", "After even ones")
    every = []
    for name in (each for each in everyday.PROBLEMS if each != "flow"):  # which takes minutes
        every += (own := [shrinkage(name, seed) for seed in SEEDS])
        row(f"`{name}`", *(f"{each:.2f}" for each in np.exp(np.mean(own, 0))))
    row("All", *(f"{each:.2f}" for each in np.exp(np.mean(every, 0))))
    gaps = pd.Series(np.diff(every)[:, 0])
    print(
        f"\nEven ones leave {np.exp(gaps.mean()):.3f} ± {gaps.sem():.3f} times the sd. "
        f"The proposed do better in {(gaps > 0).sum()} of {len(gaps)}."
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        SCRATCH = Path(scratch)
        for part in sys.argv[1:] or ["specimens", "proposals"]:
            {"specimens": specimens, "proposals": proposals}[part]()

"""How often each check of the noise fires: on clean data, and on data with one known fault.

    python benchmarks/checks.py [fits] [clean] [faults] [--seeds N] [--first SEED]

`fits` are whole fits of the twelve everyday problems, from their tables of runs. The other parts
need no sampling, so they afford many more data sets: they give the checks the simulator as a
function, and start them from the middle of the ranges. They leave out the check for a misfit, which
needs a fit.
"""

import argparse
import logging
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from measure import everyday, heading, row

import ibfu_sweep
from ibfu_sweep.scoring.checks.finding import from_json
from tests.support.faults import Case, diagnosed, measurements, study_of

CHECKS = ("wild", "pile", "correlated", "specimens", "spread", "misfit")
CURVED = [name for name, each in everyday.PROBLEMS.items() if len(each.inputs) == 1]
GROWING = ["machine", "enzyme", "resonance", "growth", "kinetics"]  # positive, over a wide range
STUDENT, LOG = {"model.noise": "student"}, {"problem.log_output": True}
BARS, ALONG = {"problem.specimen": "bar"}, {"model.noise_along": True}
# The data, the problems that take turns to give them, and what the study states.
CLEAN = {
    "One curve of 200": (Case("", 200), CURVED, {}),
    "5 curves of 12": (Case("", 12, 5), CURVED, {}),
    "Student's t, stated": (Case("", 60, nu=4), CURVED, STUDENT),
    "AR(1), stated": (Case("", 100, memory=0.8), CURVED, ALONG),
    "Specimens, stated": (Case("", 12, 5, scatter=0.05), CURVED, BARS),
    "Relative noise, stated": (Case("", 40, relative=0.05), GROWING, LOG),
}
FAULTS = {
    "1 of 20 doubled": (Case("", 20, doubled=1), CURVED, {}),
    "2 of 20 doubled": (Case("", 20, doubled=2), CURVED, {}),
    "5% of 200 wild": (Case("", 200, wild=0.05), CURVED, {}),
    "20% of 40 at a ceiling": (Case("", 40, ceiling=0.2), CURVED, {}),
    "AR(1) of 0.8, 100 points": (Case("", 100, memory=0.8), CURVED, {}),
    "AR(1) of 0.5, 100 points": (Case("", 100, memory=0.5), CURVED, {}),
    "AR(1) of 0.8, 3 curves of 100": (Case("", 100, 3, memory=0.8), CURVED, {}),
    "5 curves of 12, 5% apart": (Case("", 12, 5, scatter=0.05), CURVED, {}),
    "4 curves of 50, 5% apart": (Case("", 50, 4, scatter=0.05), CURVED, {}),
    "Noise of 5%, 20 points": (Case("", 20, relative=0.05), GROWING, {}),
    "Noise of 5%, 60 points": (Case("", 60, relative=0.05), GROWING, {}),
    "1 of 100 doubled, AR(1) stated": (Case("", 100, doubled=1, memory=0.8), CURVED, ALONG),
    "AR(1) of 0.8 and 2% wild, t stated": (Case("", 100, memory=0.8, wild=0.02), CURVED, STUDENT),
}


def fired(problem, findings):
    piled = any("values that are all" in note for note in problem.notes)
    checks = {each.check for each in findings} | ({"pile"} if piled else set())
    return Counter(checks) + Counter(any=bool(checks), total=1)


def show(label, counts, *more):
    shares = (f"{counts[name] / counts['total']:.1%}" for name in (*CHECKS, "any"))
    row(label, counts["total"], *shares, *more)


def fits(seeds):
    """A twentieth as many of each problem."""
    heading("Hyperprior", "Fits", *CHECKS, "Any")
    counts = {"broad": Counter(), "default": Counter()}
    for seed in seeds[: -(-len(seeds) // 20)]:
        for name in everyday.PROBLEMS:
            with tempfile.TemporaryDirectory() as scratch:
                folder = everyday.write(name, Path(scratch), seed)
                for preset in counts:
                    prior = {"prior.preset": preset} if preset == "broad" else {}
                    study = ibfu_sweep.load_study(folder, prior)
                    runs = ibfu_sweep.fit(study, folder / preset, progress=False).runs
                    counts[preset] += fired(study.problem, from_json(runs["noise_checks"][0]))
    for preset, each in counts.items():
        show(preset, each)


def clean(seeds):
    heading("Data", "Sets", *CHECKS, "Any", "Wild values named", "Others named")
    counts = Counter()
    for name, problem in everyday.PROBLEMS.items():
        for seed in seeds:
            rng = np.random.default_rng([seed, *name.encode()])
            spans = np.array(list(problem.inputs.values()), dtype=float)
            strata = np.array([rng.permutation(problem.sites) for _ in spans]).T
            x = spans[:, 0] + np.ptp(spans, axis=1) * (strata + rng.random(strata.shape)) / len(
                strata
            )
            table = pd.DataFrame(x.repeat(problem.replicates, 0), columns=list(problem.inputs))
            table["y"] = rng.normal(problem.reality(*table.to_numpy().T), problem.noise_sd)
            study = study_of(name, table)
            counts += fired(study.problem, diagnosed(study))
    show("The twelve everyday problems", counts, "", "")
    cases(CLEAN, seeds)


def faults(seeds):
    heading("Data", "Sets", *CHECKS, "Any", "Wild values named", "Others named")
    cases(FAULTS, seeds)


def cases(table, seeds):
    for label, (case, names, stated) in table.items():
        counts = Counter()
        for seed in seeds:
            name = names[seed % len(names)]
            data, wild = measurements(case._replace(problem=name), seed)
            along = {key: data.columns[1] for key in ALONG if key in stated}
            study = study_of(name, data, stated | along)
            found = diagnosed(study)
            named = {site for each in found for site, _, _ in each.values}
            counts += fired(study.problem, found)
            counts += Counter(made=len(wild), right=len(named & wild), wrong=len(named - wild))
        show(label, counts, f"{counts['right']} of {counts['made']}", counts["wrong"])


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts, parser = {f.__name__: f for f in (fits, clean, faults)}, argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", type=int, default=160)
    parser.add_argument("--first", type=int, default=1000)
    asked = parser.parse_args()
    for part in asked.parts:
        parts[part](range(asked.first, asked.first + asked.seeds))

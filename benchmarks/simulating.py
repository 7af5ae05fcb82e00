"""What rounds gain, and how busy `simulate` keeps its workers.

python benchmarks/simulating.py rounds|bounded|busy [problem ...]
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

from measure import everyday, heading, row
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import ibfu_sweep
from tests.support.rounds import errors

SEEDS = (101, 102, 103)
RUNS, WORKERS = 1000, 4


def rounds(folder, names, bounded=False):
    heading("Problem", "One design's error over the noise", "Left by rounds", "Within the ranges")
    every = []
    for name in names or everyday.SIX:
        found = [errors(name, folder / f"{name}-{seed}", seed, bounded) for seed in SEEDS]
        every.append(gmean([each[1] / each[0] for each, _ in found]))
        size = gmean([each[0, 0] for each, _ in found]) / everyday.PROBLEMS[name].noise_sd
        row(f"`{name}`", f"{size:.1g}", *(f"{value:.2f}" for value in every[-1]))
    row("Geometric mean", "", *(f"{value:.2f}" for value in gmean(every)))


def busy(folder, _):
    """Each run sleeps, for 0.2 to 1.8 s."""
    ibfu_sweep.init(folder, example="spring")
    (folder / "wait").write_text(
        "sleep $(awk 'BEGIN { srand({{ run }}); print 0.2 + 1.6 * rand() }')"
    )
    changes = {
        "program.command": "sh wait; awk -f deck.awk > force.txt",
        "program.templates.wait": "wait",
    }
    study, started = ibfu_sweep.load_study(folder, changes), time.monotonic()
    made = ibfu_sweep.simulate(study, RUNS, folder / "out", workers=WORKERS, progress=False)
    seconds, running = time.monotonic() - started, made.table["seconds"].sum()
    share = running / WORKERS / seconds
    print(f"{running:.0f} s of runs on {WORKERS} workers in {seconds:.0f} s: {share:.1%} busy")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    part = {"rounds": rounds, "bounded": lambda *given: rounds(*given, True), "busy": busy}[
        sys.argv[1]
    ]
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        part(Path(scratch), sys.argv[2:])

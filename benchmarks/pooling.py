"""A pooled 1296-point grid against direct fits: its time, and its accuracy.

python benchmarks/pooling.py [study1] [study2]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import ROOT, sweep, watched

import ibfu_sweep
from ibfu_sweep.analysis.findings import has_rough_sds
from ibfu_sweep.search.grid import grid_runs
from ibfu_sweep.study.settings import MEDIANS

LIMIT = 0.15
REFERENCE_ESS = 2000  # so that a gap is mostly the error of the run that is judged


def disagreement(results, reference):
    """For each setting, the worst field's RMS error of the means, or of the log sds."""
    both = pd.merge(
        *(each.fields.merge(each.runs[["run_id", *MEDIANS]]) for each in (reference, results)),
        on=[*MEDIANS, "kind", "field", "site"],
        suffixes=("_0", ""),
    )
    errors = both.assign(
        mean=((both["mean"] - both["mean_0"]) / both["sd_0"]) ** 2,
        sd=np.log(both["sd"] / both["sd_0"]) ** 2,
    )
    by_field = errors.groupby([*MEDIANS, "kind", "field"])[["mean", "sd"]].mean()
    return by_field.max(axis=1).groupby(list(MEDIANS)).max() ** 0.5


def judge(label, results, reference):
    gaps = disagreement(results, reference)
    flagged, doubtful = (
        has_rough_sds(each.runs.set_index(list(MEDIANS)))[gaps.index]
        for each in (results, reference)
    )
    wrong = gaps > LIMIT
    print(
        f"  {label}: {(~wrong).sum()} of {len(gaps)} agree, with a median gap of "
        f"{gaps.median():.3f} and a widest of {gaps.max():.2f}. {flagged.sum()} flagged, "
        f"and {(wrong & ~flagged).sum()} disagree without a flag "
        f"({(wrong & ~flagged & doubtful).sum()} of them with a reference that is flagged)",
        flush=True,
    )


def compare(name, out):
    path = ROOT / "studies" / f"{name}-grid.toml"
    with watched() as used:
        pooled = sweep(path, out / "pooled", {"sweep.strategy": "pooled"})
    runs, cost = pooled.runs, pooled.runs["cpu_seconds"].sum()
    print(
        f"\n{name}: pooled in {used.seconds:.0f} s, {cost:.0f} CPU s, {used.runner:.0f} MB a core"
    )
    print(
        f"  {runs['converged'].sum()} converged, {(runs['strategy'] == 'direct').sum()} fitted "
        f"directly, {has_rough_sds(runs).sum()} flagged"
    )

    points = pd.DataFrame(
        [{k: getattr(r, k) for k in MEDIANS} for r in grid_runs(ibfu_sweep.load_study(path))]
    )
    corner = ((points == points.min()) | (points == points.max())).all(axis=1)
    drawn = points.sample(50, random_state=1)
    chosen = pd.concat([points[corner], drawn[~corner[drawn.index]]])[:50]

    def fitted(settings, folder, overrides):
        table = {"strategy": "direct", "grid": settings.to_dict("records")}
        return sweep(path, out / folder, {"sweep": table} | overrides)

    direct = fitted(pd.concat([chosen, drawn]), "direct", {})
    total = len(runs) * direct.runs.merge(drawn)["cpu_seconds"].mean()
    print(f"  direct, from 50 random runs: {total:.0f} CPU s, or {total / cost:.1f} times as much")
    longer = {"sampler.min_ess": REFERENCE_ESS, "sampler.max_draws": 200 * REFERENCE_ESS}
    reference = fitted(chosen, "reference", longer)
    print(f"  {reference.runs['converged'].sum()} of the 50 references converged")
    judge("pooled", pooled, reference)
    judge("direct", direct, reference)


if __name__ == "__main__":
    for study in sys.argv[1:] or ["study1", "study2"]:
        with tempfile.TemporaryDirectory() as scratch:
            compare(study, Path(scratch))

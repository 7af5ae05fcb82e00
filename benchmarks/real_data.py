"""Tuning by cross-validation on the public data, beside two baselines.

Needs IBFU_SWEEP_DATA. Every method is scored on the same five folds. Resumes in results/benchmarks.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import ibfu_sweep
from ibfu_sweep.scoring.folds import split
from ibfu_sweep.scoring.predictive import cv_scores, score_mixture
from ibfu_sweep.study.schema import CvSection
from ibfu_sweep.tasks.models import build_simulator, train_emulators

ROOT = Path(__file__).parents[1]
OVERRIDES = {"optimize.trials": 12, "sampler.min_ess": 100, "cv.folds": 5}
# The default space without kappa_length, whose short values do not converge on these data.
SPOT_WELD = {
    "kappa_sigma": {"from": 0.02, "to": 1},
    "delta_length": {"from": 0.03, "to": 1},
    "delta_sigma": {"from": 0.02, "to": 1},
}


def gaussian_process(x, y, new):
    """On the observations alone: a constant mean, and the most likely anisotropic kernel."""
    level, scale = y.mean(), y.std() or 1.0

    def kernel(logs, a, b):
        return np.exp(logs[0] - 0.5 * (((a[:, None] - b) / np.exp(logs[2:])) ** 2).sum(-1))

    def among(logs):
        return kernel(logs, x, x) + np.exp(logs[1]) * np.eye(len(x))

    def cost(logs):
        return -multivariate_normal.logpdf((y - level) / scale, cov=among(logs))

    bounds = [(-6, 4), (-9, 1)] + [(-3.5, 2.5)] * x.shape[1]
    starts = [[0, noise] + [length] * x.shape[1] for noise in (-5, -1) for length in (-1.5, 0)]
    logs = min((minimize(cost, each, bounds=bounds) for each in starts), key=lambda r: r.fun).x
    cross = kernel(logs, new, x)
    weights = np.linalg.solve(among(logs), cross.T).T
    variance = np.exp(logs[:2]).sum() - (weights * cross).sum(1)
    return level + weights @ (y - level), scale * np.sqrt(variance)


def baselines(study):
    problem, observed = study.problem, study.problem.observations
    x, emulator = problem.inputs.scale(observed.x), train_emulators(problem)
    theta0 = np.tile(problem.parameters.scale(np.array(study.best)), (1, len(x), 1))
    response = build_simulator(problem, emulator).at(x)
    anchor = problem.output_scale * response.mean(theta0)[0]

    def uncalibrated(train, rows):
        """Its sd is its own RMS error on the training observations."""
        error = np.sqrt(np.mean((observed.y - anchor)[train] ** 2))
        return anchor[rows], np.full(len(rows), error)

    def data_alone(train, rows):
        return gaussian_process(x[train], observed.y[train], x[rows])

    for label, method in [("Uncalibrated simulator", uncalibrated), ("GP on the data", data_alone)]:
        parts = []
        for rows in split(problem, CvSection()):
            mean, sd = method(np.delete(np.arange(len(x)), rows), rows)
            part = pd.DataFrame(observed.x[rows], columns=[f"x_{n}" for n in problem.inputs.names])
            scores = score_mixture(observed.y[rows], mean[None], sd[None])
            parts.append(
                part.assign(site=rows, output=problem.output, observed=observed.y[rows], **scores)
            )
        yield label, cv_scores(problem, pd.concat(parts))


def calibrations(study):
    out = ROOT / "results" / "benchmarks" / study.name
    yield "IBFU at the default prior", ibfu_sweep.cv(study, out).runs.pipe(at_prior, study)
    results = ibfu_sweep.optimize(study, out)
    runs, search = results.runs.set_index("run_id"), results.search
    yield "IBFU, tuned on these folds", runs.loc[search["run_id"]]
    yield "The same, with a fresh seed", runs.loc[search["fresh_seed"]["winner"]["run_id"]]


def at_prior(runs, study):
    prior = study.file.prior.model_dump(exclude={"parameters"}) | {"seed": study.file.seed}
    return runs[(runs[list(prior)] == pd.Series(prior)).all(axis=1)].iloc[0]


if __name__ == "__main__":
    print(
        "| Data | Method | NRMSE | Log density | 50% cover | 95% cover |\n|---|---|---|---|---|---|"
    )
    for name in sys.argv[1:] or ["spotweld", "ball", "md-ddd"]:
        space = {"optimize.space": SPOT_WELD} if name == "spotweld" else {}
        loaded = ibfu_sweep.load_study(ROOT / "studies" / f"{name}.toml", OVERRIDES | space)
        for label, row in [*baselines(loaded), *calibrations(loaded)]:
            doubt = "" if row.get("converged", True) else " (unconverged)"
            print(
                f"| {name} | {label}{doubt} | {row['cv_nrmse']:.3f} "
                f"| {row['cv_elpd']:.1f} ± {row['cv_elpd_se']:.1f} "
                f"| {row['cv_coverage_50']:.0%} | {row['cv_coverage_95']:.0%} |",
                flush=True,
            )

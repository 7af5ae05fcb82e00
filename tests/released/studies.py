"""The studies behind the released folders. Their tables are DataFrames, so no path is stored."""

from pathlib import Path

import pandas as pd

FOLDERS = Path(__file__).parent / "format-1"
SECTIONS = {
    "pooled": {"sweep": {"strategy": "pooled", "grid": {"kappa_sigma": [0.08, 0.1, 0.12, 0.14]}}},
    "validated": {"sweep": {"grid": {"delta_sigma": [0.05, 0.2]}}, "cv": {"folds": 2}},
    "search": {"optimize": {"trials": 3, "space": {"delta_sigma": {"from": 0.02, "to": 1}}}},
    "stopped": {"sweep": {"grid": {"seed": [1, 2, 3, 4]}}, "cv": {"folds": 2}},
}


def study(name):
    tables = {
        role: pd.read_csv(FOLDERS / f"{role}.csv")
        for role in ("observations", "simulations", "truth")
    }
    problem = tables | {"inputs": ["x"], "parameters": ["a", "b"], "output": "y"}
    return {"name": name, "seed": 1, "problem": problem, "sampler": {"min_ess": 50}} | SECTIONS[
        name
    ]


# Each changes the study in a way that a run's id must follow.
VARIANTS = {
    "plain": {},
    "koh": {"model.method": "koh"},
    "ib": {"model.method": "ib", "model.orthogonal": True},
    "matern": {"model.kernel": "matern52"},
    "algorithm1": {"sampler.algorithm": "algorithm1", "sampler.max_draws": 900},
    "own prior": {"prior.parameters.a.kappa_sigma": 0.01, "prior.delta_length_spread": 0},
    "known noise": {"problem.noise_sd": 0.03, "problem.output_scale": 2},
    "bounds": {"problem.parameters.a": {"range": [0, 2], "best": 1.1, "bounds": [0, 9]}},
    "logs": {"problem.log_output": True, "problem.parameters.b.log": True},
    "function": {
        "problem.simulations": None,
        "problem.simulator": lambda x, theta: theta[:, 0] + theta[:, 1] * x[:, 0],
        "problem.parameters": {"a": {"range": [0, 2]}, "b": {"range": [0, 2]}},
    },
}

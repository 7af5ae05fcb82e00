"""The studies behind the folders of format 2. Their tables are DataFrames, so no path is stored."""

from pathlib import Path

import numpy as np
import pandas as pd

import ibfu_sweep

FOLDERS = Path(__file__).parent / "format-2"
PINNED = Path(__file__).parent / "b34b9cb"
FITS = ["curved", "outputs", "koh", "no-inputs", "low-rank"]
WITH_DRAWS = [*FITS, "simulated"]
PARAMETERS = {"a": {"range": [0.5, 2], "best": 1.2}, "b": {"range": [0.5, 3], "best": 1.5}}
# Prints a + b x from values.json, since a template would need a path. It fails in one corner.
COMMAND = (
    """tr -d '{}" \\n' <values.json | awk -v RS=, -F: '{ v[$1] = $2 } END """
    """{ if (v["a"] > 1.85) exit 3; printf "%.12g\\n", v["a"] + v["b"] * v["x"] }'"""
)


def table(name):
    return pd.read_csv(PINNED / "tables" / f"{name}.csv")


def decay(x, theta):
    return np.exp(-theta[:, 0] * x[:, 0])


def problem(name, **keys):
    tables = {"observations": table(f"{name}-observed"), "simulations": table(f"{name}-runs")}
    return tables | {"parameters": PARAMETERS} | keys


def sections(name):
    curved = problem("curved", inputs=["x"], output="y")
    # So few draws keep the folders small. Two fits need another seed to converge on them.
    brief = {"sampler": {"min_ess": 50, "max_draws": 512}}
    match name:
        case "curved":
            return {"problem": curved} | brief
        case "koh":
            curves = {"simulations": table("curves-runs"), "output": None}
            curves["outputs"] = {"y": {"columns": "y_{x}"}}
            return {"problem": curved | curves, "model": {"method": "koh"}} | brief
        case "outputs":
            outputs = {"force": {}, "gap": {"noise_sd": 0.02}}
            several = problem("outputs", inputs=["x", "alloy"], outputs=outputs)
            return {"problem": several, "prior": {"preset": "broad"}, "seed": 2} | brief
        case "no-inputs":
            constants = problem("no-inputs", inputs=[], outputs=["u", "v", "w"])
            return {"problem": constants, "seed": 2} | brief
        case "low-rank":
            rate = {"range": [0.5, 3], "best": 1.5, "bounds": [0, 2.1]}
            dense = {"observations": table("dense-observed"), "inputs": ["x"], "output": "y"}
            dense |= {"simulator": decay, "parameters": {"rate": rate}}
            return {"problem": dense, "prior": {"delta_length": 0.5, "kappa_length": 1}} | brief
        case "simulated":
            line = {"observations": table("line-observed"), "inputs": ["x"], "output": "y"}
            program = {"command": COMMAND}
            return {"problem": line | {"parameters": PARAMETERS}, "program": program} | brief
        case "pooled":
            sweep = {"strategy": "pooled", "grid": {"kappa_sigma": [0.08, 0.1, 0.12]}}
            return {"problem": curved, "sweep": sweep, "cv": {"folds": 2}}
        case "search":
            optimize = {"trials": 3, "space": {"delta_sigma": {"from": 0.02, "to": 1}}}
            return {"problem": curved, "optimize": optimize, "cv": {"folds": 2}}


def study(name, overrides=None):
    usual = {"name": name, "seed": 1, "sampler": {"min_ess": 50}}
    return ibfu_sweep.load_study(usual | sections(name), overrides)


def function_of(name):
    """The keyword for a folder that cannot hold its simulator."""
    return {"simulator": decay} if name == "low-rank" else {}


def places(name):
    """Where the release predicted, and for each row whether it is `observed`."""
    if name == "no-inputs":
        return pd.DataFrame({"observed": [True]})
    seen = sections(name)["problem"]["observations"].filter(["x", "alloy"]).drop_duplicates()
    new = pd.DataFrame({"x": [0.17, 0.52, 0.93], "alloy": ["steel", "brass", "zinc"]})[list(seen)]
    parts = seen.iloc[:: 1 + len(seen) // 10].assign(observed=True), new.assign(observed=False)
    return pd.concat(parts, ignore_index=True)


def variants():
    """A study and its changes, for each thing that a run's id has had to follow since 687368d."""
    steps = np.arange(len(table("curved-observed")))
    covariance = pd.DataFrame(0.5 ** np.abs(steps[:, None] - steps) / 1024)
    long = table("curves-runs").melt(["a", "b"], var_name="x", value_name="y")
    long["x"] = long["x"].str.removeprefix("y_").astype(float)
    curves = {"problem.simulations": long, "problem.inputs.x.curve": True}
    dated = {
        f"problem.{key}": rows.assign(x=pd.to_datetime((1000 * rows["x"]).round(), unit="D"))
        for key in ("observations", "simulations")
        for rows in [problem("curved")[key]]
    }
    return {name: (name, {}) for name in WITH_DRAWS} | {
        "output's options": ("outputs", {"problem.outputs.force": {"log": True, "scale": 0.5}}),
        "ordered levels": ("outputs", {"problem.inputs.alloy.levels": ["zinc", "steel", "brass"]}),
        "long curves": ("curved", curves),
        "thinned curves": ("curved", curves | {"problem.inputs.x.every": 2}),
        "part of a curve": ("curved", curves | {"problem.inputs.x.use": [0.2, 1]}),
        "curves in columns": ("koh", {"model.method": "ibfu"}),
        "log input": ("curved", {"problem.inputs.x.log": True}),
        "dates": ("curved", dated),
        "noise covariance": ("curved", {"problem.noise_covariance": covariance}),
        "broad": ("curved", {"prior.preset": "broad"}),
        "noise median": ("curved", {"prior.noise_sd": 0.02}),
        "noise spread": ("curved", {"prior.noise_sd_spread": 1}),
        "program and table": ("simulated", {"problem.simulations": table("curved-runs")}),
    }


def run_ids():
    studies = {name: study(*each) for name, each in variants().items()}
    return {name: each.settings().run_id(each.problem) for name, each in studies.items()}

"""How b34b9cb/ and format-2/ were written, as a pattern for the next release.

With this folder copied into that commit's checkout: python -m tests.released.pin
"""

import json
import shutil
import tempfile

import numpy as np
import pandas as pd
from scipy.stats import qmc

import ibfu_sweep
from tests.released import answers
from tests.released.studies_2 import FITS, FOLDERS, PINNED, WITH_DRAWS, function_of, run_ids, study
from tests.released.surface import surface

QUIET = {"cluster": "serial", "progress": False}


def tables(rng):
    def design(count):
        unit = qmc.LatinHypercube(3, rng=rng).random(count)
        return pd.DataFrame(qmc.scale(unit, [0.05, 0.5, 0.5], [1, 2, 3]), columns=list("xab"))

    def noisy(values):
        return rng.normal(values, 0.02)

    def rise(x, a, b):
        return a * (1 - np.exp(-2 * b * x))

    def pair(x, a, b, alloy):
        stiffness = pd.Series(alloy).map({"brass": 1, "steel": 1.3, "zinc": 0.8}).to_numpy()
        return {"force": stiffness * a * (1 + x * b), "gap": np.exp(-b * x) + 0.2 * a}

    def three(a, b):
        return {"u": a * b, "v": a + np.sin(b), "w": np.exp(-a) + b}

    # Out of order and with a replicate, so that a draw's place is not its row of the table.
    x = np.array([0.6, 0.1, 1, 0.35, 0.6, 0.8])
    yield "curved-observed", {"x": x, "y": noisy(rise(x, 1.3 + 0.15 * x, 1.3) + 0.03)}
    runs = design(40)
    yield "curved-runs", runs.assign(y=rise(**runs))
    runs = design(20)[["a", "b"]]
    yield "curves-runs", runs.assign(**{f"y_{k / 10}": rise(k / 10, **runs) for k in range(11)})
    yield "line-observed", {"x": x[:4], "y": noisy(1.1 + 1.7 * x[:4])}

    seen = {"x": x[:4], "alloy": ["steel", "brass", "brass", "steel"]}
    values = {name: noisy(each) for name, each in pair(a=1.3, b=1.7, **seen).items()}
    values["gap"][1] = np.nan
    yield "outputs-observed", seen | values
    runs = design(45).assign(alloy=["brass", "steel", "zinc"] * 15)
    yield "outputs-runs", runs.assign(**pair(**runs))

    yield "no-inputs-observed", {k: noisy([each] * 3) for k, each in three(1.3, 1.7).items()}
    runs = design(25)[["a", "b"]]
    yield "no-inputs-runs", runs.assign(**three(**runs))

    x = rng.permutation(np.linspace(0, 1, 160))
    yield "dense-observed", {"x": x, "y": noisy(np.exp(-(1.7 + 0.4 * x) * x))}


def write_folders():
    for name in FITS:
        ibfu_sweep.fit(study(name), FOLDERS / name, **QUIET)
    ibfu_sweep.explain(FOLDERS / "outputs")
    ibfu_sweep.sweep(study("pooled"), FOLDERS / "pooled", **QUIET)
    ibfu_sweep.optimize(study("search"), FOLDERS / "search", **QUIET)
    ibfu_sweep.simulate(study("simulated"), 14, FOLDERS / "simulated", rounds=2, **QUIET)
    ibfu_sweep.fit(study("simulated"), FOLDERS / "simulated", **QUIET)
    # Logs and the runs' own folders name the machine, and a user may delete them.
    for path in [*FOLDERS.glob("*/logs"), FOLDERS / "simulated" / "simulations"]:
        shutil.rmtree(path)


def write_answers(name, folder):
    """Returns the columns of each."""
    tree, found = answers.exported(name, folder), answers.explained(name, folder)
    found["predict"] = answers.predicted(name, folder)
    kept = {key: found[key] for key in ("predict", "directions", "influence")}
    (PINNED / name).mkdir()
    for key, table in (kept | {"posterior": answers.moments(tree)}).items():
        rows = table.iloc[:: 1 + len(table) // 40] if key == "influence" else table
        rows.to_csv(PINNED / name / f"{key}.csv", index_label="row", float_format="%.8g")
    found["sobol"] = ibfu_sweep.sobol(folder, **function_of(name))
    return {key: list(each) for key, each in found.items() if len(each)} | answers.variables(tree)


if __name__ == "__main__":
    (PINNED / "tables").mkdir(parents=True)  # fails, rather than write over a release
    for stem, columns in tables(np.random.default_rng(2)):
        pd.DataFrame(columns).round(4).to_csv(PINNED / "tables" / f"{stem}.csv", index=False)
    write_folders()
    with tempfile.TemporaryDirectory() as scratch:
        copies = {n: shutil.copytree(FOLDERS / n, f"{scratch}/{n}") for n in WITH_DRAWS}
        columns = {name: write_answers(name, folder) for name, folder in copies.items()}
    for stem, value in {"surface": surface(), "run_ids": run_ids(), "columns": columns}.items():
        (PINNED / f"{stem}.json").write_text(json.dumps(value, indent=1) + "\n")
